import { ARITHMETIC } from "./arithmetic.ts";
import { COLLECTIONS } from "./collections.ts";
import type { TemplateFunction } from "./define.ts";
import { ENCODINGS } from "./encodings.ts";
import { LOGIC } from "./logic.ts";
import { PATHS } from "./paths.ts";
import { PATTERNS } from "./patterns.ts";
import { STRINGS } from "./strings.ts";

/** None reads the environment, the clock, a file or the network, so a template gives the same text every time. */
export const FUNCTIONS: ReadonlyMap<string, TemplateFunction> = new Map(
  [LOGIC, STRINGS, ARITHMETIC, COLLECTIONS, ENCODINGS, PATHS, PATTERNS].flatMap((group) =>
    Object.entries(group),
  ),
);

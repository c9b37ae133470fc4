import { createEngine } from "./embedded-engine.ts";
import { DagwrightError } from "./error.ts";
import type * as Api from "./types.ts";

({ createEngine, DagwrightError }) satisfies typeof Api;

export { createEngine, DagwrightError };

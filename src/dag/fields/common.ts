import { requirePackage } from "../../base/require-package.ts";
import { errorMessage } from "../../base/user-error.ts";
import { type Node, scalarsIn } from "../tree/node.ts";
import type { Report } from "../tree/report.ts";
import type { Spot } from "../tree/source.ts";
import {
  ANY_SCALAR,
  amount,
  choice,
  dictionary,
  either,
  hinted,
  matching,
  orReference,
  type Schema,
  TEXT,
  text,
} from "./define.ts";

export function holdsReference(value: string): boolean {
  return /[$`]/.test(value);
}

const VARIABLES = dictionary("Values by name.", {
  anyOf: [ANY_SCALAR, { type: "array" }, { type: "object" }],
});

export function variables(description: string): Schema {
  const assignment = matching(TEXT, "^[^=\\s]+=", "NAME=value");
  return either(description, VARIABLES, { type: "array", items: { anyOf: [VARIABLES, assignment] } });
}

export function textByName(description: string): Schema {
  return dictionary(description, ANY_SCALAR);
}

export function duration(description: string, byDefault?: string): Schema {
  const written = matching(
    TEXT,
    "^(\\d+(\\.\\d+)?(ns|us|µs|ms|s|m|h|d))+$",
    "a duration such as 90s or 1h30m",
  );
  return orReference({ ...either(description, written, amount("Seconds.")), default: byDefault });
}

export function timestamp(description: string): Schema {
  const pattern = "^\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:\\d\\d(\\.\\d+)?(Z|[+-]\\d\\d:\\d\\d)$";
  return matching(text(description), pattern, "a time such as 2030-01-31T09:00:00Z");
}

export const LOG_OUTPUT = choice(
  "Whether stdout and stderr go to two log files or one.",
  ["separate", "merged"],
  "separate",
);

export const WORKER_SELECTOR = either(
  "Labels that a worker must have, or `local`.",
  textByName("Labels."),
  TEXT,
);

/** For fields where text after `re:` is a regular expression. */
export function withPatterns(schema: Schema): Schema {
  return hinted(schema, {
    check(node: Node, report: Report): void {
      for (const { text, spot } of scalarsIn(node))
        if (text.startsWith("re:")) checkRegex(text.slice(3), spot, report);
    },
  });
}

export function checkRegex(pattern: string, spot: Spot, report: Report): void {
  // Only a pattern with one of these symbols can be malformed, and most runs need not load the engine.
  if (pattern.includes("${") || !/[()[\\*+?{]/.test(pattern)) return;
  const { RE2JS } = requirePackage("re2js") as typeof import("re2js");
  try {
    RE2JS.compile(pattern);
  } catch (error) {
    report.error(
      spot,
      `"${pattern}" is not a valid pattern: ${errorMessage(error)}. Use Go's regexp syntax, with a backslash before a symbol that is meant literally.`,
    );
  }
}

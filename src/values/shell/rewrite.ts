import { UserError } from "../../base/user-error.ts";
import { applyEdits } from "../edits.ts";
import { embeddedPieces } from "../embedded.ts";
import { joinPieces } from "../pieces.ts";
import type { ShellFamily } from "../process/interpreter.ts";
import { wholeReference } from "../references.ts";
import type { Scope } from "../scope.ts";
import { readName } from "../syntax/name.ts";
import type { Value } from "../value.ts";
import { ReferenceFiller } from "./fill.ts";
import { ArithmeticGuard } from "./guard.ts";
import { type Outline, outlineOf } from "./outline.ts";
import { allUnits, type Unit } from "./places.ts";
import { findTaint, hazardsNamedIn, isHazard } from "./taint.ts";

export interface RewrittenScript {
  /** The author's text, line for line, with no value in it. */
  readonly text: string;
  /** Generated variables that the text expands. */
  readonly variables: ReadonlyMap<string, Value>;
  /** Definitions that must precede the text. */
  readonly functions: readonly string[];
}

const MAY_READ_ARGUMENTS = /\$\{?[\d@*!]|\b(?:for|select|getopts|BASH_ARGV|argv)\b/;

export function rewriteScript(text: string, family: ShellFamily, scope: Scope): RewrittenScript {
  const filler = new ReferenceFiller(scope);
  const { variables } = filler;
  const whole = wholeReference(text);
  const code = whole && embeddedPieces(whole, scope);
  if (code) return { text: `eval "${filler.carry("command", joinPieces(code))}"`, variables, functions: [] };

  const named = hazardsNamedIn(text, scope);
  const mayReadHazard =
    named.length > 0 || (scope.positional.some(isHazard) && MAY_READ_ARGUMENTS.test(text));
  if (!mayReadHazard && !mayNeedFilling(text, scope)) return { text, variables, functions: [] };

  const outline = outlineOf(text);
  const fills = new Map(allUnits(outline.unit).map((unit) => [unit, filler.editsFor(unit)]));
  const hazards = [...named, ...[...variables].flatMap(([name, value]) => (isHazard(value) ? [name] : []))];
  if (mayReadHazard || hazards.length > 0) requireReadable(outline);
  const taint = findTaint(outline.flows, hazards, scope.positional);
  const guard = taint && new ArithmeticGuard(outline.flows, family, taint);

  const render = (unit: Unit): string => {
    const { opening = [], closing = [] } = guard?.editsFor(unit) ?? {};
    const inner = unit.backquoted.flatMap(({ start, end, unit: command }) => {
      const rendered = render(command);
      return rendered === command.source ? [] : [{ start, end, text: rendered.replace(/[\\`]/g, "\\$&") }];
    });
    return applyEdits(unit.source, [...closing, ...opening, ...(fills.get(unit) ?? []), ...inner]);
  };
  return { text: render(outline.unit), variables, functions: [...(guard?.functions ?? [])] };
}

function mayNeedFilling(text: string, scope: Scope): boolean {
  const hasLiteralText = /'|<</.test(text);
  return [...text.matchAll(/\$\{#?/g)].some((opening) => {
    const name = readName(text, opening.index + opening[0].length);
    return name !== undefined && (name.path.length > 0 || (hasLiteralText && scope.variables.has(name.root)));
  });
}

function requireReadable({ unit: { problem, source } }: Outline): void {
  if (!problem) return;
  const line = source.slice(0, problem.offset).split("\n").length;
  throw new UserError(
    `Line ${line} of the script cannot be read as POSIX shell or bash (${problem.message}), so it cannot be ` +
      "given outside values safely. Correct the syntax, or move that part into a file that the step runs.",
  );
}

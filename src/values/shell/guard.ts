import { UserError } from "../../base/user-error.ts";
import { type Edit, insertion } from "../edits.ts";
import type { ShellFamily } from "../process/interpreter.ts";
import { parameterCheck, resultCheck, resultCheckFunction } from "./checks.ts";
import type { Flows } from "./flows.ts";
import { type Operand, operandsOf } from "./operands.ts";
import type { Unit } from "./places.ts";
import { type Evaluated, SinkFinder } from "./sinks.ts";
import type { Taint } from "./taint.ts";

/** Places checks where the shell would evaluate outside text, so that only a branch that runs can refuse. */
export class ArithmeticGuard {
  /** The shell functions that the checks call. */
  readonly functions = new Set<string>();
  private readonly flows: Flows;
  private readonly family: ShellFamily;
  private readonly taint: Taint;

  constructor(flows: Flows, family: ShellFamily, taint: Taint) {
    this.flows = flows;
    this.family = family;
    this.taint = taint;
  }

  /** At one offset, `closing` edits must come before `opening` ones, and those before a reference's. */
  editsFor(unit: Unit): { opening: Edit[]; closing: Edit[] } {
    const opening: Edit[] = [];
    const closing: Edit[] = [];
    const names = { associative: this.flows.associative, tainted: this.taint.variables };
    for (const sink of new SinkFinder(unit, this.flows, this.family).find()) {
      if ("variable" in sink) {
        if (sink.sources.some(this.taint.has)) throw uncheckedAssignment(sink.variable);
        continue;
      }
      const operands = operandsOf(sink, unit.source, names).filter(({ sources }) =>
        sources.some(this.taint.has),
      );
      opening.push(insertion(checkOffset(sink), [...new Set(operands.map(checkBefore))].join("")));
      for (const operand of operands) {
        if (operand.kind !== "result") continue;
        const { before, after } = resultCheck(operand.demand);
        this.functions.add(resultCheckFunction(operand.demand));
        opening.push(insertion(operand.node.pos, before));
        closing.push(insertion(operand.node.end, after));
      }
    }
    return { opening, closing };
  }
}

/** The start of the word, where no quote is open; but `[i]=value` must keep its bracket first. */
function checkOffset({ node, start }: Evaluated): number {
  return start !== undefined && node.type === "Word" && node.text.startsWith("[") ? start : node.pos;
}

function checkBefore(operand: Operand): string {
  if (operand.kind !== "unchecked")
    return operand.kind === "parameter" ? parameterCheck(operand.parameter, operand.demand) : "";
  throw new UserError(
    `${operand.text} may hold outside text, and with that subscript it cannot be checked to be an integer. ` +
      "Assign the element to a variable first, and use that in the arithmetic.",
  );
}

function uncheckedAssignment(variable: string): UserError {
  return new UserError(
    `The integer variable ${variable} is filled by a loop or a read that may bring outside text, which the shell ` +
      `would evaluate unchecked. Fill an ordinary variable, then assign that to ${variable}.`,
  );
}

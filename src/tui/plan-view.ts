import { oneLine } from "../base/display-text.ts";
import { jsonToText } from "../base/json.ts";
import type { Plan, PlannedStep } from "../dag-library/dry-run.ts";
import { indent, safeLines } from "./format.ts";
import type { Style } from "./style.ts";

const LONGEST_LINE = 200;

export function renderPlan({ dag, params, steps, handlers }: Plan, style: Style): string {
  const section = (title: string, lines: string[]): string[] =>
    lines.length === 0 ? [] : [style.paint("bold", title), ...indent(lines)];
  return [
    `Dry run of ${oneLine(dag, LONGEST_LINE)}. Nothing was run.`,
    ...section(
      "params",
      Object.entries(params).map(([name, value]) => oneLine(`${name}=${value}`, LONGEST_LINE)),
    ),
    ...section(
      "steps",
      steps.flatMap((step) => stepLines(step, style)),
    ),
    ...section(
      "handlers",
      handlers.flatMap((step) => stepLines(step, style)),
    ),
  ].join("\n");
}

function stepLines(step: PlannedStep, style: Style): string[] {
  const after = step.depends.length > 0 ? `, after ${step.depends.join(", ")}` : "";
  const { commands, ...options } = step.with;
  const details = [
    ...step.preconditions.map((condition) => oneLine(`if ${condition}`, LONGEST_LINE)),
    ...itemLines(step),
    ...Object.entries(options).map(([key, value]) => oneLine(`${key}: ${jsonToText(value)}`, LONGEST_LINE)),
    ...(Array.isArray(commands) ? commands : []).flatMap((command) =>
      indent(safeLines(String(command).trimEnd()), "$ "),
    ),
    ...(step.body ?? []).flatMap((inner) => stepLines(inner, style)),
    ...approvalLines(step),
  ];
  return [
    `${oneLine(step.name, LONGEST_LINE)} ${style.paint("dim", oneLine(`(${step.action}${after})`, LONGEST_LINE))}`,
    ...indent(details),
  ];
}

function itemLines({ items, maxConcurrent }: PlannedStep): string[] {
  if (items === undefined) return [];
  const listed = typeof items === "string" ? items : items.map(jsonToText).join(", ");
  return [oneLine(`for each, ${maxConcurrent} at a time: ${listed}`, LONGEST_LINE)];
}

function approvalLines({ approval }: PlannedStep): string[] {
  if (!approval) return [];
  const inputs = approval.input.length > 0 ? ` with ${approval.input.join(", ")}` : "";
  return [
    oneLine(`then waits for approval${inputs}${approval.prompt ? `: ${approval.prompt}` : ""}`, LONGEST_LINE),
  ];
}

import { type ExactJson, isJsonNumber, Numeral } from "../../base/exact-json.ts";
import { MissingKey, TemplateError } from "../../template/error.ts";
import type { Meter } from "../../template/meter.ts";
import { parseTemplate } from "../../template/parse.ts";
import { renderTemplate } from "../../template/render.ts";
import type { Statement, Template } from "../../template/tree.ts";
import { clone, isNull, Mapping, type Node, type Scalar, scalar } from "../tree/node.ts";
import type { Spot } from "../tree/source.ts";

const READS_INPUT = /[^\w)]\.input\b|[.$]\s+"input"/;
const VARIABLE = /\$\w+/g;

export interface Filling {
  readonly meter: Meter;
  missingInput(path: string): void;
  fault(message: string, spot: Spot): void;
}

/** A copy of `template` with each `{$input: path}` replaced from `input`, and its text rendered with `.input`. */
export function fillTemplate(template: Node, input: Mapping, filling: Filling): Node {
  const data = new Map([["input", toDatum(input)]]);
  const fill = (node: Node): Node => {
    if (node.kind === "list") return { ...node, items: node.items.map(fill) };
    if (node.kind === "scalar") return node.text.includes("{{") ? render(node, data, filling) : node;
    const path = node.size === 1 ? node.text("$input") : undefined;
    if (path !== undefined) return clone(lookUp(path, input) ?? scalar(null, node.spot));
    return new Mapping(
      node.spot,
      node.entries().map((entry) => ({ ...entry, value: fill(entry.value) })),
    );
  };
  return fill(template);
}

function render(node: Scalar, data: ExactJson, { meter, missingInput, fault }: Filling): Scalar {
  let template: Template | undefined;
  try {
    template = ownPart(parseTemplate(node.text));
    if (template === undefined) return node;
    return scalar([...renderTemplate(template, data, { meter, mayTestMissing: true })].join(""), node.spot);
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    const path = error.cause instanceof MissingKey && /^\.input\.(.*)/.exec(error.cause.field)?.[1];
    if (path) missingInput(path);
    else if (template || READS_INPUT.test(node.text)) fault(error.message, node.spot);
    return node;
  }
}

/** Turns the actions that are meant for another program, as in `docker ps --format '{{.ID}}'`, into text. */
function ownPart(template: Template): Template | undefined {
  const { source } = template;
  const variables = new Set<string>();
  const foreign: Statement[] = [];
  const body = template.body.map((statement): Statement => {
    const { kind, start, end } = statement;
    if (kind === "text") return statement;
    const text = source.slice(start, end);
    const isOwn =
      READS_INPUT.test(text) ||
      isConstant(statement) ||
      text.match(VARIABLE)?.some((name) => variables.has(name));
    if (isOwn && kind === "action") for (const name of statement.pipeline.variables) variables.add(name);
    if (!isOwn) foreign.push(statement);
    return isOwn ? statement : { kind: "text", text, start, end };
  });
  // Their functions are not ours either. Ours are still checked when they are called.
  const calls = foreign.length === 0 ? template.calls : [];
  return body.some(({ kind }) => kind !== "text") ? { ...template, body, calls } : undefined;
}

/** Such as `{{ "{{" }}` or `{{ $names := list }}`. */
function isConstant(statement: Statement): boolean {
  if (statement.kind !== "action") return false;
  const { commands, variables } = statement.pipeline;
  if (variables.length > 0) return commands.flat().every(({ term }) => term.kind !== "dot");
  return commands.flat().every(({ term }) => term.kind === "literal");
}

function toDatum(node: Node): ExactJson {
  if (node.kind === "list") return node.items.map(toDatum);
  if (node.kind === "map") {
    const given = node.entries().filter(({ value }) => !isNull(value));
    return new Map(given.map(({ key, value }) => [key, toDatum(value)]));
  }
  if (typeof node.value !== "number") return node.value;
  return isJsonNumber(node.text) ? new Numeral(node.text) : node.text;
}

function lookUp(path: string, input: Mapping): Node | undefined {
  let node: Node | undefined = input;
  for (const key of path.split(".").filter((part) => part !== "")) {
    if (node?.kind === "list") node = node.items[Number(key)];
    else node = node?.kind === "map" ? node.get(key) : undefined;
  }
  return node;
}

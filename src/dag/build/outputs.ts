import { conform } from "../check/conform.ts";
import type { Report } from "../diagnostic.ts";
import { OUTPUT_FIELD, OUTPUT_VARIABLE } from "../fields/step.ts";
import type { Destination, OutputField, OutputVariable, Step } from "../step.ts";
import { type Mapping, type Node, nodeText, toJson, toText } from "../yaml/node.ts";
import { objectAt, oneOf, withoutUndefined } from "./readers.ts";

type Outputs = Pick<
  Step,
  "stdout" | "stderr" | "outputVariable" | "outputFields" | "publishes" | "declaredOutputs" | "outputSchema"
>;

const VARIABLE_NAME = /^[\p{L}_][\p{L}\p{N}_-]*$/u;

export function buildOutputs(step: Mapping, report: Report): Outputs {
  const output = step.get("output");
  const variable = output && outputVariable(output, report);
  return {
    stdout: destination(step.get("stdout")),
    stderr: destination(step.get("stderr")),
    outputVariable: variable,
    outputFields: output?.kind === "map" && variable === undefined ? outputFields(output, report) : undefined,
    publishes: publishes(step.map("stdout")?.get("outputs"), report),
    declaredOutputs: step.has("outputs") ? declaredOutputs(step, report) : undefined,
    outputSchema: objectAt(step, "output_schema"),
  };
}

function destination(node: Node | undefined): Destination | undefined {
  const artifact = node?.kind === "map" ? node.text("artifact") : undefined;
  if (artifact !== undefined) return { artifact };
  const file = nodeText(node);
  return file ? { file } : undefined;
}

function outputVariable(output: Node, report: Report): OutputVariable | undefined {
  const name = (output.kind === "map" ? output.text("name") : nodeText(output))?.trim().replace(/^\$/, "");
  if (!name) return undefined;
  if (output.kind !== "map") {
    if (!VARIABLE_NAME.test(name))
      report.error(
        output.location,
        `"output" names a variable, such as RESULT, not "${name}". To write to a file, use "stdout".`,
      );
    return { name, key: name, omit: false };
  }
  if (!VARIABLE_NAME.test(name) || output.keys().some((key) => !["name", "key", "omit"].includes(key)))
    return undefined;
  conform(output, OUTPUT_VARIABLE, '"output"', report);
  return { name, key: output.text("key") ?? name, omit: output.flag("omit") };
}

function outputFields(fields: Mapping, report: Report): Record<string, OutputField> {
  return Object.fromEntries(fields.entries().map(({ key, value }) => [key, outputField(key, value, report)]));
}

function outputField(name: string, node: Node, report: Report): OutputField {
  if (node.kind !== "map" || !["value", "from", "decode", "select"].some((key) => node.has(key)))
    return { value: toJson(node) };
  conform(node, OUTPUT_FIELD, `the output "${name}"`, report);
  const literal = node.get("value");
  if (literal && node.size > 1)
    report.error(
      node.location,
      `The output "${name}" has "value", so it takes no other key. Keep "value" or "from".`,
    );
  if ((node.text("from") === "file") !== node.has("path"))
    report.error(
      node.location,
      `In the output "${name}", "from: file" and "path" go together. Give both or neither.`,
    );
  return literal ? { value: toJson(literal) } : readField(node, "text", report);
}

function readField(node: Mapping, defaultDecode: "text" | "json", report: Report): OutputField {
  const decode = oneOf(node.text("decode"), ["text", "json", "yaml"]) ?? defaultDecode;
  if (node.has("select") && decode === "text")
    report.error(node.locationOf("select"), '"select" needs "decode: json" or "decode: yaml".');
  const from = oneOf(node.text("from"), ["stdout", "stderr", "file"]) ?? "stdout";
  return withoutUndefined({ from, path: node.text("path"), decode, select: node.text("select") });
}

function publishes(node: Node | undefined, report: Report): Step["publishes"] {
  if (node === undefined) return undefined;
  if (node.kind !== "map") return { fields: { [toText(node)]: { from: "stdout", decode: "text" } } };
  const fields = node.map("fields");
  if (fields) return { fields: outputFields(fields, report) };
  const field = node.text("field");
  return field === undefined
    ? { whole: readField(node, "json", report) }
    : { fields: { [field]: readField(node, "text", report) } };
}

function declaredOutputs(step: Mapping, report: Report): Step["declaredOutputs"] {
  if (!step.has("id"))
    report.error(
      step.locationOf("outputs"),
      'A step with "outputs" needs an "id", by which later steps read them.',
    );
  const seen = new Set<string>();
  return step.items("outputs").map((item) => {
    const name = (item.kind === "map" ? item.text("name") : nodeText(item)) ?? "";
    if (seen.has(name)) report.error(item.location, `The output "${name}" is declared twice. Remove one.`);
    seen.add(name);
    return { name, type: item.kind === "map" && item.text("type") === "json" ? "json" : "string" };
  });
}

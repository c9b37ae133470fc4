import { existsSync, rmSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { readTextFile } from "../../base/decode-text.ts";
import { isJsonObject, jsonMembers, tryParseJson } from "../../base/json.ts";
import { schemaProblems } from "../../base/json-schema.ts";
import { didYouMean } from "../../base/nearest.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { yamlToJsonText } from "../../base/yaml-to-json.ts";
import type { OutputField, Step } from "../../dag/step.ts";
import type { SealedValues, StepResult } from "../../store/events.ts";
import { expandJson, expandPath } from "../../values/expand.ts";
import { selectJsonText } from "../../values/references.ts";
import type { Execution } from "../executor.ts";
import type { OutputStream } from "../output-stream.ts";
import type { AttemptPlan, StepJob } from "./scopes.ts";

export type Streams = Readonly<Record<"stdout" | "stderr", OutputStream>>;
type Outputs = Pick<StepResult, "output" | "variable" | "declared" | "published" | "outside">;

/** The streams that a step's outputs are read from, and that must therefore be kept in memory. */
export function capturedStreams(step: Step): Set<string> {
  const { publishes } = step;
  const published = publishes && ("whole" in publishes ? [publishes.whole] : Object.values(publishes.fields));
  const fields = [...Object.values(step.outputFields ?? {}), ...(published ?? [])];
  const streams = new Set<string>(fields.flatMap((field) => ("from" in field ? [field.from] : [])));
  return step.outputVariable || step.outputSchema ? streams.add("stdout") : streams;
}

/** A failed step still gives its `output: NAME`, for the steps that `continue_on` lets run. */
export async function collectOutputs(
  job: StepJob,
  plan: AttemptPlan,
  streams: Streams,
  result: StepResult,
  execution: Execution,
): Promise<Outputs> {
  const { step, run } = job;
  const reader = new OutputReader(plan, streams, run.loaded.dag.maxOutputSize);
  const whole = result.status === "succeeded" || result.status === "partially_succeeded";
  const declaredText = reader.takeDeclaredText();
  let output = step.outputVariable ? reader.stream("stdout") : undefined;
  let declared: Map<string, string> | undefined;
  let published = new Map(execution.published);
  if (whole) {
    if (step.outputSchema) {
      output = reader.stream("stdout");
      await checkSchema(output, step.outputSchema);
    }
    if (step.outputFields) output = reader.object(step.outputFields);
    declared = new Map([
      ...(execution.declared ?? []),
      ...parseDeclaredOutputs(declaredText, step.declaredOutputs ?? []),
    ]);
    if (step.publishes) published = new Map([...published, ...reader.published(step.publishes)]);
  }

  const outside = result.outside === true || job.inherited.sawOutside();
  const seal = (text: string): SealedValues[string] => run.tree.runSecrets.secrets.seal({ text, outside });
  const sealAll = (values: Map<string, string> | undefined): SealedValues | undefined =>
    values?.size ? Object.fromEntries([...values].map(([name, text]) => [name, seal(text)])) : undefined;
  const { name, key, omit } = step.outputVariable ?? {};
  return {
    outside: outside || undefined,
    output: output === undefined ? undefined : seal(output),
    variable: name === undefined ? undefined : { name, key: omit ? undefined : key },
    declared: sealAll(declared),
    published: sealAll(published),
  };
}

async function checkSchema(text: string, schema: NonNullable<Step["outputSchema"]>): Promise<void> {
  const data = tryParseJson(text);
  const problems = data === undefined ? ["it is not JSON"] : await schemaProblems(schema, data, "the output");
  if (problems.length > 0)
    throw new UserError(`printed output that does not fit output_schema: ${problems.join("; ")}.`);
}

/** Works on JSON text throughout, so that numbers keep their digits. */
class OutputReader {
  readonly #plan: AttemptPlan;
  readonly #streams: Streams;
  readonly #limit: number;

  constructor(plan: AttemptPlan, streams: Streams, limit: number) {
    this.#plan = plan;
    this.#streams = streams;
    this.#limit = limit;
  }

  stream(name: keyof Streams): string {
    const { capture } = this.#streams[name];
    if (capture?.overflowed) throw this.#tooLarge(name);
    const text = capture?.text().trim() ?? "";
    if (!text.includes("\0")) return text;
    throw new UserError(
      `printed a NUL character, which a variable cannot hold. Read its ${name} file instead of capturing it.`,
    );
  }

  object(fields: Readonly<Record<string, OutputField>>): string {
    return `{${Object.entries(fields).map(([name, field]) => `${JSON.stringify(name)}:${this.#field(name, field)}`)}}`;
  }

  published(publishes: NonNullable<Step["publishes"]>): Map<string, string> {
    const json =
      "whole" in publishes ? this.#field("stdout.outputs", publishes.whole) : this.object(publishes.fields);
    if (isJsonObject(tryParseJson(json))) return jsonMembers(json);
    throw new UserError(
      "printed something other than an object for stdout.outputs. Print one, or list fields.",
    );
  }

  /** The file is removed however the step ended, since it is not masked and a rerun would add to it. */
  takeDeclaredText(): string {
    const path = this.#plan.outputFile;
    if (!existsSync(path)) return "";
    try {
      return this.#file(path);
    } finally {
      rmSync(path, { force: true });
    }
  }

  #field(name: string, field: OutputField): string {
    const { scope, workingDir, allowedHostVariable: host } = this.#plan;
    if ("value" in field) return JSON.stringify(expandJson(field.value, scope).json);
    const text =
      field.from === "file"
        ? this.#file(resolve(workingDir, expandPath(field.path ?? "", scope, { host }).text)).trim()
        : this.stream(field.from);
    const json = decode(text, field.decode, name);
    const selected = field.select === undefined ? json : selectJsonText(json, field.select);
    if (selected !== undefined) return selected;
    throw new UserError(
      `has nothing at ${field.select} in its ${field.from} for the output "${name}". Correct select.`,
    );
  }

  #file(path: string): string {
    try {
      if (statSync(path).size <= this.#limit) return readTextFile(path).text;
    } catch (error) {
      throw new UserError(
        `could not read the output file ${path} (${errorMessage(error)}). Have the step write it.`,
      );
    }
    throw this.#tooLarge(path);
  }

  #tooLarge(source: string): UserError {
    return new UserError(
      `wrote more than max_output_size (${this.#limit} bytes) to ${source}. ` +
        "Raise max_output_size, or have later steps read the file at ${<id>.stdout}.",
    );
  }
}

function decode(text: string, format: "text" | "json" | "yaml", name: string): string {
  try {
    if (format !== "json") return format === "yaml" ? yamlToJsonText(text) : JSON.stringify(text);
    JSON.parse(text);
    return text;
  } catch {
    // The parser's own message quotes the text, and a cut-off quotation could hold part of a secret.
    throw new UserError(
      `gave text that is not valid ${format.toUpperCase()} for the output "${name}". Check what it prints.`,
    );
  }
}

/** Reads the `name=value` and `name<<END` entries that a step wrote to `$DAGU_OUTPUT_FILE`. */
function parseDeclaredOutputs(
  text: string,
  declared: NonNullable<Step["declaredOutputs"]>,
): Map<string, string> {
  const values = new Map<string, string>();
  const names = declared.map(({ name }) => name);
  const lines = text.split(/\r?\n/);
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? "";
    if (line.trim() === "") continue;
    const [, name, operator, rest = ""] = /^([^=<]+)(=|<<)(.*)$/s.exec(line) ?? [];
    if (name === undefined)
      throw badOutputFile(
        `line ${index + 1}, which is not name=value or name<<END`,
        "Use one of those forms.",
      );
    if (!names.includes(name))
      throw badOutputFile(`the undeclared output "${name}"`, `Add it to outputs.${didYouMean(name, names)}`);
    if (values.has(name)) throw badOutputFile(`the output "${name}" twice`, "Write it once.");
    const end = operator === "=" ? index : lines.indexOf(rest, index + 1);
    if (end === -1)
      throw badOutputFile(`the output "${name}" with no closing ${rest} line`, "Add that line.");
    values.set(name, operator === "=" ? rest : lines.slice(index + 1, end).join("\n"));
    index = end;
  }
  for (const { name, type } of declared) {
    const value = values.get(name);
    if (value === undefined)
      throw badOutputFile(`no output "${name}"`, `Append a line ${name}=value to that file.`);
    if (type === "json" && tryParseJson(value) === undefined) {
      throw badOutputFile(`invalid JSON for the output "${name}"`, "Correct it, or drop type: json.");
    }
  }
  return values;
}

function badOutputFile(what: string, remedy: string): UserError {
  return new UserError(`wrote ${what} to $DAGU_OUTPUT_FILE. ${remedy}`);
}

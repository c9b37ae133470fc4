import { tryParseJson } from "../../base/json.ts";
import { didYouMean } from "../../base/nearest.ts";
import { UserError } from "../../base/user-error.ts";
import type { Step } from "../../dag/step.ts";

/** Reads the `name=value` and `name<<END` entries that a step wrote to `$DAGU_OUTPUT_FILE`. */
export function parseDeclaredOutputs(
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
      throw refusal(`line ${index + 1}, which is not name=value or name<<END`, "Use one of those forms.");
    if (!names.includes(name))
      throw refusal(`the undeclared output "${name}"`, `Add it to outputs.${didYouMean(name, names)}`);
    if (values.has(name)) throw refusal(`the output "${name}" twice`, "Write it once.");
    const end = operator === "=" ? index : lines.indexOf(rest, index + 1);
    if (end === -1) throw refusal(`the output "${name}" with no closing ${rest} line`, "Add that line.");
    values.set(name, operator === "=" ? rest : lines.slice(index + 1, end).join("\n"));
    index = end;
  }
  for (const { name, type } of declared) {
    const value = values.get(name);
    if (value === undefined)
      throw refusal(`no output "${name}"`, `Append a line ${name}=value to that file.`);
    if (type === "json" && tryParseJson(value) === undefined) {
      throw refusal(`invalid JSON for the output "${name}"`, "Correct it, or drop type: json.");
    }
  }
  return values;
}

function refusal(what: string, remedy: string): UserError {
  return new UserError(`wrote ${what} to $DAGU_OUTPUT_FILE. ${remedy}`);
}

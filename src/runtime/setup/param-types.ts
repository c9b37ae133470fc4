import { type Json, type JsonObject, tryParseJson } from "../../base/json.ts";
import { schemaProblems } from "../../base/json-schema.ts";
import type { Param } from "../../dag/dag.ts";
import type { Slot } from "./params.ts";

const DECIMAL = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;

/** What is wrong with the parameters, which are all text, once each is read as the type that `schema` asks for. */
export async function paramProblems(
  schema: JsonObject,
  entries: readonly Param[],
  slots: readonly Slot[],
): Promise<string[]> {
  const data = new Map<string, Json>();
  const untyped = new Map<string, string>();
  for (const [index, { name, value }] of slots.entries()) {
    if (name === undefined || !value) continue;
    const { schema: own, required, default: byDefault } = entries[index] ?? {};
    const types = [own?.type ?? []].flat();
    if (types.length === 0) untyped.set(name, value.text);
    if (types.length === 0 || types.includes("string")) data.set(name, value.text);
    // An optional parameter that has no value is empty, and is still none when it is passed on to a child.
    else if (value.text !== "" || required || byDefault) data.set(name, typedReading(value.text));
  }
  const check = (): Promise<string[]> => schemaProblems(schema, Object.fromEntries(data), "the parameters");
  const problems = await check();
  // Behind `$ref`, `enum` or `anyOf` the type shows only in that text is refused.
  const refused = [...untyped].filter(([name]) =>
    problems.some((problem) => problem.startsWith(`"${name}"`)),
  );
  for (const [name, text] of refused) data.set(name, typedReading(text));
  return refused.length === 0 ? problems : check();
}

/** More lenient than JSON: `date +%m` prints `08`, and YAML allows `True`. */
function typedReading(text: string): Json {
  if (DECIMAL.test(text)) return Number(text);
  if (/^(?:true|false)$/i.test(text)) return text.toLowerCase() === "true";
  const json = tryParseJson(text);
  return json === undefined || typeof json === "string" ? text : json;
}

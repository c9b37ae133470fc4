import { isDeepStrictEqual } from "node:util";
import { isJsonObject, type JsonObject, leadingJson, splitJson, tryParseJson } from "../base/json.ts";
import { propertiesOf } from "../base/json-schema.ts";
import type { ToolDefinition } from "./model.ts";

/** A tool call that a model wrote into its text. */
export interface WrittenCall {
  readonly name: string;
  /** JSON text as it was spelled, so that a long number keeps its digits. */
  readonly arguments: string;
}

/** What can make text that looks like a call a right answer. */
export interface Excuses {
  /** It may ask for JSON with the same keys as a call. */
  readonly answerSchema?: JsonObject;
  /** An answer may quote these, which have been made. */
  readonly madeCalls?: readonly WrittenCall[];
}

const NAME_KEY = /^(name|tool|tool_?name|function|function_?name|action|recipient_name)$/i;
const ARGUMENTS_KEY = /^(arguments|parameters|args|params|input|tool_?input|action_?input)$/i;
const WRAPPER_KEY = /^(function|tool|call)(_?(call|use))?s?$/i;
/** How chat templates open a call. It shows up in the text when the server has no parser for it. */
const MARKER =
  /<\|?(tool_?calls?|tool_use|function_calls?|python_tag|tool_call_begin)\|?>|<｜tool▁(call▁begin|sep)｜>|<function(=| name=)|<invoke name=|\[TOOL_(CALLS|REQUEST)\]|^```tool_(code|call)|(^|to=)functions\.|^Action:(?=.*\nAction Input:)/gim;
const MOST_CANDIDATES = 200;

/** The calls of `tools` in JSON text, in the shapes that models use. A tool's definition or its mere name is not one. */
export function callsInJson(json: string, tools: readonly ToolDefinition[]): WrittenCall[] {
  const value = tryParseJson(json);
  if (Array.isArray(value)) return splitJson(json).flatMap((item) => callsInJson(item.json, tools));
  if (!isJsonObject(value)) return [];
  const members = splitJson(json).map(({ key = "", json: spelled }) => ({ key, spelled, value: value[key] }));
  const toolNamed = (name: unknown): ToolDefinition | undefined =>
    tools.find((tool) => tool.name === name || `functions.${tool.name}` === name);

  const naming = members.find((member) => NAME_KEY.test(member.key) && toolNamed(member.value));
  const tool = toolNamed(naming?.value);
  if (!tool) {
    return members.flatMap(({ key, spelled, value: inner }) => {
      if (WRAPPER_KEY.test(key)) return callsInJson(spelled, tools);
      const keyed = members.length === 1 ? toolNamed(key) : undefined;
      return keyed && isJsonObject(inner) && takes(keyed, Object.keys(inner))
        ? [{ name: key, arguments: spelled }]
        : [];
    });
  }
  const given = members.find(
    ({ key }) =>
      ARGUMENTS_KEY.test(key) && !(key in propertiesOf(tool.parameters) && !isJsonObject(value[key])),
  );
  if (given?.key === "parameters" && "description" in value) return [];
  if (given)
    return [
      {
        name: tool.name,
        arguments: typeof given.value === "string" ? given.value : given.value ? given.spelled : "{}",
      },
    ];
  // The arguments may stand beside the name. A name alone is a call only under a key that means nothing else.
  const rest = members.filter((member) => member !== naming);
  const isCall =
    takes(
      tool,
      rest.map(({ key }) => key),
    ) &&
    (rest.length > 0 || /tool|function/i.test(naming?.key ?? ""));
  const beside = rest.map(({ key, spelled }) => `${JSON.stringify(key)}:${spelled}`);
  return isCall ? [{ name: tool.name, arguments: `{${beside.join(",")}}` }] : [];
}

function takes({ parameters }: ToolDefinition, names: readonly string[]): boolean {
  const required = [parameters.required ?? []].flat();
  return (
    names.every((name) => name in propertiesOf(parameters)) &&
    required.every((name) => names.includes(String(name)))
  );
}

/** Which of `tools` the text tries to call, if any. */
export function toolCalledIn(
  text: string,
  tools: readonly ToolDefinition[],
  excuses: Excuses = {},
): string | undefined {
  const mentioned = tools.filter(({ name }) => text.includes(name));
  if (mentioned.length === 0) return undefined;
  const inJson = jsonIn(text).flatMap((json) =>
    callsInJson(json, mentioned).filter((call) => !isExcused(call, json, text, excuses)),
  );
  return (
    inJson[0]?.name ?? mentioned.find((tool) => followsMarker(text, tool) || opensAsCall(text, tool))?.name
  );
}

/** The objects and arrays that stand whole in a text. */
export function jsonIn(text: string): string[] {
  const found: string[] = [];
  let [end, tried] = [0, 0];
  for (const { index } of text.matchAll(/\{\s*"|\[\s*\{/g)) {
    if (index < end) continue;
    if (++tried > MOST_CANDIDATES) break;
    const json = leadingJson(text.slice(index));
    if (json === undefined) continue;
    found.push(json);
    end = index + json.length;
  }
  return found;
}

function isExcused(
  call: WrittenCall,
  json: string,
  text: string,
  { answerSchema, madeCalls = [] }: Excuses,
): boolean {
  const schema = JSON.stringify(answerSchema ?? null);
  const [object] = [tryParseJson(json)].flat();
  if (Object.keys(object ?? {}).every((key) => schema.includes(`${JSON.stringify(key)}:`))) return true;
  const hasProse = /\p{L}/u.test(text.replace(json, "").replace(/```\w*|<[^>]*>/g, ""));
  const isSame = (made: WrittenCall): boolean =>
    made.name === call.name && isDeepStrictEqual(tryParseJson(made.arguments), tryParseJson(call.arguments));
  return hasProse && madeCalls.some(isSame);
}

/** The name comes straight after the marker, or inside the JSON or the tags that do. */
function followsMarker(text: string, { name }: ToolDefinition): boolean {
  const named = new RegExp(
    `^\\s*["']?(functions\\.|call:)?${name}(?![\\w-])|^\\s*([{[<]|print\\()[^]*?["'>=[.(]${name}["'<>(]`,
  );
  return [...text.matchAll(MARKER)].some(({ index, 0: marker }) =>
    named.test(text.slice(index + marker.length)),
  );
}

/** As `add(a=1)`, `add{"a": 1}`, `<add><a>`, or JSON that was cut short or has the wrong quotes. */
function opensAsCall(text: string, { name, parameters }: ToolDefinition): boolean {
  const reply = text.trim().replace(/^```\w*\s*|\s*```$/g, "");
  const [, parameter = ""] =
    new RegExp(
      `^(?:\\[?${name}\\s*(?:\\(\\s*|\\(?\\{\\s*["'])|<${name}>\\s*<)([\\w-]+)(?:\\s*=|["']\\s*:|>)`,
    ).exec(reply) ?? [];
  if (parameter in propertiesOf(parameters) || reply === `${name}()` || reply === `[${name}()]`) return true;
  const [, nameKey = "", argumentsKey = ""] =
    new RegExp(`^\\[?\\s*\\{\\s*["'](\\w+)["']\\s*:\\s*["']${name}["']\\s*,\\s*["'](\\w+)["']`).exec(reply) ??
    [];
  return NAME_KEY.test(nameKey) && ARGUMENTS_KEY.test(argumentsKey) && leadingJson(reply) === undefined;
}

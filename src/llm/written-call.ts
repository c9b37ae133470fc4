import { isJsonObject, type Json, type JsonObject, tryParseJson } from "../base/json.ts";
import { leadingJson, splitJson } from "../base/json-path.ts";

/** A tool call that a model wrote into its text. */
export interface WrittenCall {
  readonly name: string;
  /** JSON text as it was spelled, so that a long number keeps its digits. */
  readonly arguments: string;
}

const NAME_KEYS = ["name", "tool", "tool_name", "function", "function_name", "action", "recipient_name"];
const ARGUMENT_KEYS = ["arguments", "parameters", "args", "params", "input", "tool_input", "action_input"];
const OTHER_KEYS = ["type", "id", "index", "thought"];
const WRAPPER_KEYS = ["function", "function_call", "tool_call", "tool_calls", "tool_uses"];

/** How chat templates open a call. It shows up in the text when the server has no parser for it. */
const MARKER =
  /(?<!`)(<\|?(tool_calls?|tool_use|function_calls?|python_tag|tool_call_begin)\|?>|<｜tool▁call▁begin｜>|<function(=| name=)|<invoke name=|\[TOOL_(CALLS|REQUEST)\]|^```tool_(code|call)|(^|to=)functions\.)/gim;
/** How far after its marker a call may name the tool. */
const NAME_REACH = 200;
/** Where JSON stands apart from the prose around it. */
const JSON_START = /(?:^|[:.!?]|```\w*)[ \t]*([{[])/gm;
const MOST_CANDIDATES = 50;

/** The calls in JSON text, in the shapes that models use. Empty for any other JSON, such as a tool's definition. */
export function callsInJson(json: string): WrittenCall[] {
  const value = tryParseJson(json);
  if (Array.isArray(value)) return splitJson(json).flatMap((item) => callsInJson(item.json));
  if (!isJsonObject(value)) return [];
  const spelled = (key: string): string =>
    splitJson(json).findLast((member) => member.key === key)?.json ?? "";
  const wrapper = WRAPPER_KEYS.find((key) => typeof value[key] === "object");
  if (wrapper) return callsInJson(spelled(wrapper));

  const nameKey = NAME_KEYS.find((key) => typeof value[key] === "string");
  const argumentKey = ARGUMENT_KEYS.find((key) => key in value);
  const keys = [nameKey, argumentKey, ...OTHER_KEYS];
  if (!nameKey || !Object.keys(value).every((key) => keys.includes(key))) return [];
  const given: Json = (argumentKey && value[argumentKey]) ?? null;
  const text =
    given === null || !argumentKey ? "{}" : typeof given === "string" ? given : spelled(argumentKey);
  return [{ name: String(value[nameKey]).replace(/^functions\./, ""), arguments: text }];
}

/** Which of `tools` the text tries to call, if any. `answerSchema` may ask for JSON that looks like a call. */
export function toolCalledIn(
  text: string,
  tools: readonly string[],
  answerSchema?: JsonObject,
): string | undefined {
  if (tools.length === 0) return undefined;
  for (const { index, 0: marker } of text.matchAll(MARKER)) {
    const words = text.slice(index + marker.length, index + NAME_REACH).match(/[\w-]+/g);
    const named = words?.find((word) => tools.includes(word));
    if (named) return named;
  }
  if (answerSchema && asksForCalls(answerSchema)) return undefined;
  const candidates = jsonIn(text).flatMap(callsInJson);
  return candidates.find(({ name }) => tools.includes(name))?.name ?? brokenCallIn(text, tools);
}

function asksForCalls(schema: JsonObject): boolean {
  const text = JSON.stringify(schema);
  return NAME_KEYS.some((key) => text.includes(`"${key}":`));
}

function jsonIn(text: string): string[] {
  const found: string[] = [];
  let end = 0;
  for (const { index, 0: opening } of text.matchAll(JSON_START)) {
    const start = index + opening.length - 1;
    if (start < end) continue;
    const json = leadingJson(text.slice(start)) ?? "";
    end = start + json.length;
    if (found.push(json) === MOST_CANDIDATES) break;
  }
  return found;
}

/** A reply that opens as a call is one, though it was cut short or has the wrong quotes. */
function brokenCallIn(text: string, tools: readonly string[]): string | undefined {
  const opening = new RegExp(
    `^\\s*(?:\`\`\`\\w*\\s*)?\\[?\\s*\\{\\s*["'](?:${NAME_KEYS.join("|")})["']\\s*:\\s*["']([\\w-]+)["']\\s*,\\s*["'](?:${ARGUMENT_KEYS.join("|")})["']`,
  );
  const name = opening.exec(text)?.[1];
  return name !== undefined && tools.includes(name) && tryParseJson(text) === undefined ? name : undefined;
}

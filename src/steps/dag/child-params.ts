import { isJsonObject, type Json, jsonToText } from "../../base/json.ts";
import { parseParamText } from "../../dag/param-text.ts";
import { type GivenParams, isJsonParams, paramsFromText } from "../../runtime/setup/params.ts";
import { expandJson, expandNamed } from "../../values/expand.ts";
import type { Scope, Value } from "../../values/scope.ts";

/** A step's `params`. A string is split before anything is substituted, so a value stays one value. */
export function writtenParams(params: Json | undefined, scope: Scope): GivenParams {
  if (!isJsonObject(params))
    return paramsFromText(params === undefined ? "" : jsonToText(params), (text) => expandNamed(text, scope));
  const entries = Object.entries(params).map(([name, value]) => {
    if (typeof value === "string") return { name, value: expandNamed(value, scope) };
    const { json, outside } = expandJson(value ?? "", scope);
    return { name, value: { text: jsonToText(json), outside } };
  });
  return { entries };
}

/** An item of `parallel` as a child's parameters: an object or authored `NAME=value` words name them; anything else is `$1`. */
export function itemParams(item: Value): GivenParams {
  const { text, outside } = item;
  const isObject = text.startsWith("{") && isJsonParams(text);
  const isNamed = !outside && text !== "" && parseParamText(text).every(({ name }) => name !== undefined);
  if (!isObject && !isNamed) return { entries: [{ value: item }] };
  return { ...paramsFromText(text, (value) => ({ text: value, outside })), declaredOnly: outside };
}

import { isJsonObject, type Json, jsonToText } from "../../base/json.ts";
import { parseParamText } from "../param-text.ts";

export interface GivenParam {
  readonly name?: string;
  readonly value: Json;
}

/** What a step's `params` passes to a child, with references still unexpanded. */
export function givenParams(params: Json | undefined): GivenParam[] {
  if (isJsonObject(params)) return Object.entries(params).map(([name, value]) => ({ name, value }));
  return parseParamText(params === undefined ? "" : jsonToText(params));
}

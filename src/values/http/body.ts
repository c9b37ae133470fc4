import { isJsonObject, type Json, jsonToText, tryParseJson } from "../../base/json.ts";
import { expandJson } from "../expand.ts";
import { fillMarkup } from "../markup.ts";
import { refuseNul } from "../nul.ts";
import type { Piece } from "../pieces.ts";
import type { Scope } from "../scope.ts";
import { divide, fillSlots, refusal, SLOT, type Slotted, slotted } from "../slots.ts";
import { encodeFields, percentEncode } from "./percent.ts";

export const FORM_TYPE = "application/x-www-form-urlencoded";
const JSON_TYPE = "application/json";

export interface TextBody {
  readonly text: string;
  readonly type: string;
}

/** A body in which outside values are data. Its language is the `declared` type's, else the one that the author's text is in. */
export function expandBody(
  written: Json,
  declared: string | undefined,
  scope: Scope,
  field: string,
): TextBody {
  if (typeof written === "object") return structured(expandJson(written, scope).json, declared, field);
  const body = slotted(String(written), scope, field);
  const apparent = apparentType(body.outline);
  const type = declared ?? apparent;
  if (body.outline.trim() === SLOT) return { text: fillSlots(body), type };
  // JSON is often sent under another type, and is still read as JSON.
  if (/json/i.test(type) || apparent === JSON_TYPE) return { text: fillSlots(body, jsonPlacer()), type };
  if (isForm(type)) return { text: fillForm(body), type };
  return { text: /xml|html/i.test(type) ? fillMarkup(body) : fillSlots(body), type };
}

export function isForm(type: string | undefined): boolean {
  return type?.toLowerCase().startsWith(FORM_TYPE) ?? false;
}

function structured(json: Json, declared: string | undefined, field: string): TextBody {
  const text = JSON.stringify(json, (_, item: Json) => {
    if (typeof item === "string") refuseNul(item, field);
    return item;
  });
  const type = declared ?? JSON_TYPE;
  if (!isForm(type) || !isJsonObject(json)) return { text, type };
  return { text: encodeFields(Object.entries(json).map(([name, item]) => [name, jsonToText(item)])), type };
}

function apparentType(outline: string): string {
  if (looksLikeJson(outline)) return JSON_TYPE;
  if (/^[\w.%[\]-]+=\S*$/.test(outline.trim())) return FORM_TYPE;
  return /^\s*<[?!a-z]/i.test(outline) ? "application/xml" : "text/plain; charset=utf-8";
}

function looksLikeJson(outline: string): boolean {
  if (/^\s*(?:\{\s*"|\[\s*[{"])/.test(outline)) return true;
  return /^\s*[{["]/.test(outline) && tryParseJson(outline.replaceAll(SLOT, "1")) !== undefined;
}

/** A field may itself hold JSON, as in `payload={"text":"…"}`. */
function fillForm({ outline, values }: Slotted): string {
  const fields = divide(values, outline.split("&")).map((field) => {
    const place = looksLikeJson(field.outline.slice(field.outline.indexOf("=") + 1))
      ? jsonPlacer()
      : undefined;
    return fillSlots(field, (value, before) => percentEncode(place ? place(value, before) : value.text));
  });
  return fields.join("&");
}

/** Follows the author's quotes from one value to the next. */
function jsonPlacer(): (value: Piece, before: string) => string {
  let inString = false;
  return (value, before) => {
    let escaping = false;
    for (const character of before) {
      if (character === '"' && !escaping) inString = !inString;
      escaping = inString && !escaping && character === "\\";
    }
    if (escaping) throw refusal(value, "follows a lone backslash in the JSON body. Remove or double it.");
    if (inString) return JSON.stringify(value.text).slice(1, -1);
    // In valid JSON a line break is only spacing, but in JSON Lines it would end the record.
    if (tryParseJson(value.text) !== undefined) return value.text.replace(/[\r\n]/g, " ");
    throw refusal(value, "is not one JSON value. To send it as text, put it between quotes in the body.");
  };
}

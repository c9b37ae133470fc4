import { isJsonObject, type Json, tryParseJson } from "../../base/json.ts";
import { selectJson, splitJson } from "../../base/json-path.ts";
import { didYouMean } from "../../base/nearest.ts";
import { UserError } from "../../base/user-error.ts";
import type { ToolResultMessage } from "../messages.ts";

const QUOTE = /\{\{\s*(results\b[^{}]*)\}\}/g;
const SHOWN_CHARACTERS = 200;

/** Fills in each `{{ results.… }}` in one pass, so that quoted text is never scanned. */
export function quoteInText(text: string, results: readonly ToolResultMessage[]): string {
  return text.replace(QUOTE, (quote, reference: string) => {
    try {
      return lookUp(reference.trim(), results);
    } catch (error) {
      throw error instanceof UserError
        ? new UserError(`${quote} cannot be filled in: ${error.message}`)
        : error;
    }
  });
}

export function quoteInJson(value: Json, results: readonly ToolResultMessage[]): Json {
  if (typeof value === "string") return quoteInText(value, results);
  if (Array.isArray(value)) return value.map((item) => quoteInJson(item, results));
  if (!isJsonObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, quoteInJson(item, results)]));
}

function lookUp(reference: string, results: readonly ToolResultMessage[]): string {
  const [root, selector, ...path] = reference.replace(/\[(\d+)\]/g, ".$1").split(".");
  if (root !== "results" || !selector)
    throw new UserError("write results.N, results.last or results.<tool name>.");
  const { text } = select(selector, results);
  if (path.length > 0 && tryParseJson(text) === undefined)
    throw new UserError(`the result is not JSON: ${text.slice(0, SHOWN_CHARACTERS)}`);
  return path.reduce(member, text);
}

function select(selector: string, results: readonly ToolResultMessage[]): ToolResultMessage {
  const result = /^\d+$/.test(selector)
    ? results[Number(selector) - 1]
    : results.findLast(({ tool }) => selector === "last" || tool === selector);
  if (result !== undefined) return result;
  if (results.length === 0) throw new UserError("no tool has given a result yet.");
  const tools = results.map(({ tool }) => tool);
  const listed = tools.map((tool, index) => `${index + 1} (${tool})`).join(", ");
  throw new UserError(`the results so far are ${listed}.${didYouMean(selector, tools)}`);
}

/** One key at a time, so that an error can say which was missing. */
function member(parent: string, key: string): string {
  const found = selectJson(parent, [key]);
  if (found !== undefined) return found;
  const keys = isJsonObject(tryParseJson(parent)) ? splitJson(parent).flatMap((item) => item.key ?? []) : [];
  throw new UserError(
    `there is no "${key}" in ${parent.slice(0, SHOWN_CHARACTERS)}.${didYouMean(key, keys)}`,
  );
}

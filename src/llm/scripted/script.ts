import { parse } from "yaml";
import { readTextFile } from "../../base/decode-text.ts";
import { isJsonObject, type JsonObject } from "../../base/json.ts";
import { didYouMean } from "../../base/nearest.ts";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import { NO_USAGE, type Usage } from "../usage.ts";

export interface ScriptedTurn {
  readonly text: string;
  readonly calls: readonly ScriptedCall[];
  readonly usage: Usage;
  /** The turn fails with these words. */
  readonly error?: string;
}

export interface ScriptedCall {
  readonly name: string;
  /** A string is sent as it stands, so that a script can send bad JSON. */
  readonly arguments: JsonObject | string;
}

export function readScript(file: string, source: string = readSource(file)): ScriptedTurn[] {
  try {
    const { turns } = mapWith(parse(source, { logLevel: "error", stringKeys: true }), ["turns"], "the file");
    if (!Array.isArray(turns) || turns.length === 0)
      throw new UserError('"turns" must list at least one turn.');
    // An alias can make a map contain itself, which no call could send.
    JSON.stringify(turns);
    return turns.map((turn, index) => parseTurn(turn, `turn ${index + 1}`));
  } catch (error) {
    throw new UserError(`The script ${file} is invalid: ${errorMessage(error).trimEnd()}`);
  }
}

function readSource(file: string): string {
  try {
    return readTextFile(file).text;
  } catch (error) {
    const cause =
      errorCode(error) === "ENOENT" ? "does not exist" : `cannot be read (${errorMessage(error)})`;
    throw new UserError(
      `The script ${file} ${cause}. With provider "scripted", llm.model names a YAML file of turns.`,
    );
  }
}

function parseTurn(value: unknown, place: string): ScriptedTurn {
  const turn = mapWith(value, ["text", "tool_calls", "usage", "error"], place);
  if (turn.error !== undefined) return parseFailure(turn, place);
  const text = turn.text ?? "";
  const calls = turn.tool_calls ?? [];
  if (typeof text !== "string") throw new UserError(`"text" of ${place} must be a string. Put it in quotes.`);
  if (!Array.isArray(calls)) throw new UserError(`"tool_calls" of ${place} must be a list.`);
  return {
    text,
    calls: calls.map((call, index) => parseCall(call, `call ${index + 1} of ${place}`)),
    usage: parseUsage(turn.usage ?? {}, `"usage" of ${place}`),
  };
}

function parseFailure({ error, ...rest }: JsonObject, place: string): ScriptedTurn {
  if (typeof error !== "string" || !error.trim())
    throw new UserError(`"error" of ${place} must be the failure's text.`);
  const [other] = Object.keys(rest);
  if (other !== undefined)
    throw new UserError(`${place} fails with "error", so it cannot have "${other}". Remove one.`);
  return { text: "", calls: [], usage: NO_USAGE, error };
}

function parseUsage(value: unknown, place: string): Usage {
  const counts = mapWith(value, ["input", "output"], place);
  const tokens = (key: string): number => {
    const count = counts[key] ?? 0;
    if (typeof count === "number" && Number.isSafeInteger(count) && count >= 0) return count;
    throw new UserError(`"${key}" in ${place} must be a whole number of tokens.`);
  };
  return { ...NO_USAGE, inputTokens: tokens("input"), outputTokens: tokens("output") };
}

function parseCall(value: unknown, place: string): ScriptedCall {
  const call = mapWith(value, ["name", "arguments"], place);
  const given = call.arguments ?? {};
  if (typeof call.name !== "string" || !call.name) throw new UserError(`${place} needs the tool's "name".`);
  if (typeof given !== "string" && !isJsonObject(given)) {
    throw new UserError(`"arguments" of ${place} must be a map, or a string of raw JSON.`);
  }
  return { name: call.name, arguments: given };
}

function mapWith(value: unknown, keys: readonly string[], place: string): JsonObject {
  const expected = (): string => new Intl.ListFormat("en-GB").format(keys.map((key) => `"${key}"`));
  if (!isJsonObject(value)) throw new UserError(`${place} must be a map with ${expected()}.`);
  const unknown = Object.keys(value).find((key) => !keys.includes(key));
  if (unknown === undefined) return value;
  throw new UserError(
    `${place} has an unknown key "${unknown}".${didYouMean(unknown, keys) || ` It takes ${expected()}.`}`,
  );
}

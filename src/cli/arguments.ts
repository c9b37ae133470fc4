import { type Command, InvalidArgumentError, Option } from "commander";
import { durationMs } from "../base/duration.ts";
import { type GivenParams, isJsonParams, paramsFromText } from "../runtime/setup/params.ts";
import { authored } from "../values/scope.ts";

export { parseList } from "../history/filters.ts";

export function jsonOption(): Option {
  return new Option("--json", "print JSON");
}

export function runIdOption(description: string): Option {
  return new Option("-r, --run-id <id>", description);
}

/** `--json` is short for `--format json`. */
export function formatOption(formats: readonly string[]): Option {
  return new Option("-f, --format <format>", "how to print them").choices(formats).default(formats[0]);
}

/** The filters that runs and calls share. `history/filters.ts` reads their text. */
export function addSharedFilters(command: Command): Command {
  return command
    .option("--text <text>", "only those that hold this text, in any case")
    .addOption(
      new Option("--last <duration>", "only those started within, such as 24h or 7d").conflicts("from"),
    )
    .option("--from <time>", "only those started at or after this date or time")
    .option("--to <time>", "only those started at or before this date or time");
}

export function paramsOption(): Option {
  return new Option("-p, --params <text>", 'parameters as one string, such as "in.txt MODE=fast", or JSON');
}

/** `--params` is split here. The words after `--` were split by the user's shell, so each is one value. */
export function givenParams(text: string | undefined, words: readonly string[]): GivenParams {
  const [first = ""] = words;
  if (text === undefined && words.length === 1 && isJsonParams(first)) return paramsFromText(first);
  const flagged = paramsFromText(text ?? "");
  const entries = words.map((word) => {
    const [, name, value = word] = /^([\p{L}_][\p{L}\p{N}_.-]*)=(.*)$/su.exec(word) ?? [];
    return { name, value: authored(value) };
  });
  return entries.length === 0 ? flagged : { entries: [...flagged.entries, ...entries] };
}

export function parseCount(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number of 1 or more.");
}

/** In milliseconds. */
export function parseDuration(text: string): number {
  const milliseconds = durationMs(text);
  if (milliseconds !== undefined) return milliseconds;
  throw new InvalidArgumentError("Give a duration such as 90m, 24h, 7d or 1d6h.");
}

/** For a flag that may be repeated, each time with `NAME=value`. */
export function collectPair(
  text: string,
  earlier: ReadonlyMap<string, string> = new Map(),
): Map<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("Write it as NAME=value.");
  return new Map([...earlier, [text.slice(0, at), text.slice(at + 1)]]);
}

export const DEFAULT_HOST = "127.0.0.1";

/** For a flag that may be repeated. */
export function collect(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, nonEmpty(text)];
}

/** An unset shell variable must not come to mean every address or every tool. */
export function nonEmpty(text: string): string {
  if (text.trim() !== "") return text;
  throw new InvalidArgumentError("Give a value, or leave the flag out.");
}

export function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("Give a number from 0 to 65535.");
}

/** Takes the token out of this process's variables, so that no DAG can import it and no step inherit it. */
export function takeToken(): string | undefined {
  const token = process.env.DAGWRIGHT_TOKEN;
  delete process.env.DAGWRIGHT_TOKEN;
  return token;
}

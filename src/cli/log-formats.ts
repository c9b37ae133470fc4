import { StringDecoder } from "node:string_decoder";
import { oneLine, stripControls } from "../base/terminal-text.ts";
import type { LogPiece, LogSource } from "../history/log-feed.ts";
import { note, safeJson, stdoutStyle } from "./output.ts";

type Pieces = AsyncIterable<LogPiece>;

/** A colour code or a CR LF that the next piece may complete. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it looks for terminal codes
const UNFINISHED = /(?:\r|\x1b(?:\[[0-?]{0,64})?)$/;

/**
 * A heading stands wherever the log changes. A pipe gets the bytes as they are, and a terminal no control codes.
 * With `isOneLog` stdout holds nothing else, so the heading of a later attempt goes to stderr.
 */
export async function* asText(
  pieces: Pieces,
  runId: string,
  isOneLog: boolean,
): AsyncIterable<string | Buffer> {
  let current: LogSource | undefined;
  let isMidLine = false;
  for await (const { source, bytes } of process.stdout.isTTY ? forTerminal(pieces) : pieces) {
    if (source !== current) {
      const heading = headingOf(source, runId);
      if (!isOneLog) yield `${isMidLine ? "\n" : ""}${stdoutStyle.paint("bold", heading)}\n`;
      else if (source.attempt > 1) note(heading);
    }
    current = source;
    isMidLine = bytes.at(-1) !== 10;
    yield bytes;
  }
  if (isMidLine && (process.stdout.isTTY || !isOneLog)) yield "\n";
}

/** One record for each log, written as it is read, since its text may not fit in memory. */
export async function* asJsonList(pieces: Pieces): AsyncIterable<string> {
  let current: LogSource | undefined;
  for await (const { source, text } of decoded(pieces)) {
    if (source !== current)
      yield `${current ? '"},' : "["}\n  ${safeJson({ ...source, text: "" }).slice(0, -2)}`;
    current = source;
    yield safeJson(text).slice(1, -1);
  }
  yield current ? '"}\n]\n' : "[]\n";
}

export async function* asJsonLines(pieces: Pieces): AsyncIterable<string> {
  for await (const { source, text } of decoded(pieces)) yield `${safeJson({ ...source, text })}\n`;
}

function headingOf({ runId, dag, step, attempt, stream }: LogSource, topRunId: string): string {
  const parts = [
    runId === topRunId ? step : `${dag} ${runId}, ${step}`,
    attempt > 1 ? `attempt ${attempt}` : "",
    stream === "merged" ? "" : stream,
  ];
  return `==> ${oneLine(parts.filter(Boolean).join(", "), 300)} <==`;
}

/** A character may be split between two pieces, with another log's between them. */
async function* decoded(pieces: Pieces): AsyncIterable<{ source: LogSource; text: string }> {
  const decoders = new Map<LogSource, StringDecoder>();
  for await (const { source, bytes } of pieces) {
    const decoder = decoders.get(source) ?? new StringDecoder("utf8");
    decoders.set(source, decoder);
    const text = decoder.write(bytes);
    if (text !== "") yield { source, text };
  }
  for (const [source, decoder] of decoders) {
    const text = decoder.end();
    if (text !== "") yield { source, text };
  }
}

/** Each state of a progress bar, which a CR would draw over the last, gets a line. */
async function* forTerminal(pieces: Pieces): Pieces {
  const held = new Map<LogSource, string>();
  for await (const piece of decoded(pieces)) {
    const { source } = piece;
    const text = (held.get(source) ?? "") + piece.text;
    const rest = UNFINISHED.exec(text.slice(-80))?.[0] ?? "";
    held.set(source, rest);
    const shown = stripControls(text.slice(0, text.length - rest.length).replace(/\r\n?/g, "\n"));
    if (shown !== "") yield { source, bytes: Buffer.from(shown) };
  }
}

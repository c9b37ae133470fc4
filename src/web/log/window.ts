import { useEffect, useState } from "react";
import type { LogChunk, LogEvents } from "../../history/rest-types.ts";
import { get, runApi, serverEvents, watch } from "../data/client.ts";
import type { Fetched } from "../data/fetched.tsx";
import { withQuery } from "../shell/navigation.tsx";
import { searchPattern } from "../ui/text.tsx";

/** The page holds about this much of a log, whatever its size and however long its lines. */
export const WINDOW_BYTES = 48 * 1024;
const SEARCH_BYTES = 1024 * 1024;
const LEAD_CHARACTERS = 200;

export interface LogName {
  readonly runId: string;
  readonly step?: string;
  readonly stream?: string;
  readonly attempt?: string;
}

export function logApi({ runId, ...log }: LogName, rest: string, from?: number, limit?: number): string {
  return withQuery(runApi(runId, `/log${rest}`), { ...log, from, limit });
}

function byteLength(text: string): number {
  return new TextEncoder().encode(text).length;
}

/** The part of a log that starts at a byte, or else its end as it grows. It is read again when `version` changes. */
export function useLogWindow(log: LogName, at: number | undefined, version: string): Fetched<LogChunk> {
  const [held, setHeld] = useState<Fetched<LogChunk> & { name?: string }>({});
  const name = logApi(log, "");
  const path = logApi(log, at === undefined ? "/events" : "", at ?? -WINDOW_BYTES, WINDOW_BYTES);
  useEffect(() => {
    const read = async (signal: AbortSignal): Promise<undefined> => {
      setHeld({ name, data: await get<LogChunk>(path, signal) });
    };
    const follow = async (signal: AbortSignal): Promise<number | undefined> => {
      let shown: LogChunk | undefined;
      for await (const event of serverEvents<LogEvents>(path, signal)) {
        shown = event.name === "chunk" ? extended(shown, event.data) : undefined;
        if (!shown) continue;
        setHeld({ name, data: shown });
        // It grows faster than anyone reads, so skip to its end.
        if (shown.size - shown.to > 4 * WINDOW_BYTES) return 300;
      }
      return shown?.live === false ? undefined : 1000;
    };
    return watch(at === undefined ? follow : read, (error) => setHeld({ name, error }));
  }, [name, path, version]);
  return held.name === name ? held : {};
}

function extended(shown: LogChunk | undefined, chunk: LogChunk): LogChunk {
  if (shown?.to !== chunk.from) return chunk;
  const text = shown.text + chunk.text;
  if (text.length <= 2 * WINDOW_BYTES) return { ...chunk, from: shown.from, text };
  const kept = text.slice(-WINDOW_BYTES);
  return { ...chunk, from: Math.max(0, chunk.to - byteLength(kept)), text: kept };
}

/** Where to open the log to see the first match after `start`: at its line, or a little before it in a long one. */
export async function findInLog(
  log: LogName,
  wanted: string,
  start: number,
  signal: AbortSignal,
): Promise<number | undefined> {
  const finder = searchPattern(wanted);
  const overlap = byteLength(wanted) + 4;
  for (let from = start; ; ) {
    const chunk = await get<LogChunk>(logApi(log, "", from, SEARCH_BYTES), signal);
    const index = chunk.text.search(finder);
    if (index >= 0) {
      const lead = Math.max(chunk.text.lastIndexOf("\n", index) + 1, index - LEAD_CHARACTERS);
      // A byte that is not UTF-8 arrives as one replacement character.
      return chunk.from + byteLength(chunk.text.slice(0, lead).replaceAll("\ufffd", "?"));
    }
    if (chunk.to >= chunk.size || chunk.to - overlap <= from) return undefined;
    from = chunk.to - overlap;
  }
}

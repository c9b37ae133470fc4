import type { Refusal } from "../../history/rest-types.ts";
import { Refused, request } from "./client.ts";

type EventOf<Events> = { [Name in keyof Events]: { name: Name; data: Events[Name] } }[keyof Events];

/** Server-sent events, read with fetch because EventSource cannot send the token. */
export async function* events<Events>(path: string, signal: AbortSignal): AsyncGenerator<EventOf<Events>> {
  const { body } = await request(path, { signal });
  if (!body) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  let name = "";
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      const lines = read.value.split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop() ?? "";
      for (const line of lines) {
        if (line.startsWith("event:")) name = line.slice(6).trim();
        if (!line.startsWith("data:")) continue;
        const data: unknown = JSON.parse(line.slice(5));
        if (name === "refusal") throw new Refused((data as Refusal).error);
        signal.throwIfAborted();
        yield { name, data } as EventOf<Events>;
      }
    }
  } finally {
    reader.cancel().catch(() => undefined);
  }
}

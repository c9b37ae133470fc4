// Requests and event streams to the REST API, and whether the server is answering.

import { isJsonObject, tryParseJson } from "../../base/json.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { ConversationItem, Refusal } from "../../history/rest-types.ts";
import { observable, token } from "./storage.ts";

const API = "/api/v1";
const RETRY_MS = 1500;
/** A refusal may pass too: a busy store, or a file that an editor is replacing. */
const AFTER_REFUSAL_MS = 5000;

interface Connection {
  readonly lost: boolean;
  readonly refusedToken: string | null;
}

type EventOf<Events> = { [Name in keyof Events]: { name: Name; data: Events[Name] } }[keyof Events];

/** How many milliseconds to wait before going again, or nothing when the work is done. */
type RepeatDelay = number | undefined;

export const connection = observable<Connection>({ lost: false, refusedToken: null });

function updateConnection(change: Partial<Connection>): void {
  const before = connection.get();
  const after = { ...before, ...change };
  if (after.lost !== before.lost || after.refusedToken !== before.refusedToken) connection.set(after);
}

export function trustTokenAgain(): void {
  updateConnection({ refusedToken: null });
}

/** The server answered, and said no. */
class Refused extends Error {}

export async function apiRequest(path: string, init: RequestInit = {}): Promise<Response> {
  const sent = token.get() ?? "";
  // A header cannot hold other characters, and fetch would fail as if the server were gone.
  const headers = { ...init.headers, authorization: `Bearer ${sent.replace(/[^ -~]/g, "?")}` };
  const response = await fetch(API + path, { ...init, headers, cache: "no-store" }).catch(
    (error: unknown) => {
      if (init.signal?.aborted) throw error;
      updateConnection({ lost: true });
      throw new Error("The server did not answer. Check that it still runs.");
    },
  );
  updateConnection({ lost: false, ...(response.status === 401 && { refusedToken: sent }) });
  if (response.ok) return response;
  const body = tryParseJson(await response.text());
  const { error } = (isJsonObject(body) ? body : {}) as Partial<Refusal>;
  if (error) throw new Refused(error);
  // Only a proxy whose server is gone answers in another way.
  updateConnection({ lost: true });
  throw new Error(`The server did not answer: status ${response.status}. Check that it still runs.`);
}

export async function get<T>(path: string, signal?: AbortSignal): Promise<T> {
  return (await apiRequest(path, { signal })).json();
}

export async function post<T>(path: string, body: object = {}): Promise<T> {
  const headers = { "content-type": "application/json" };
  return (await apiRequest(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** A form lets the browser stream the file to disk, with the token in neither the address nor a cookie. */
export function saveFile(path: string): void {
  const form = Object.assign(document.createElement("form"), { method: "POST", action: API + path });
  const field = { type: "hidden", name: "access_token", value: token.get() ?? "" };
  form.append(Object.assign(document.createElement("input"), field));
  document.body.append(form);
  form.submit();
  form.remove();
}

export function runApi(runId: string, rest = ""): string {
  return `/runs/${encodeURIComponent(runId)}${rest}`;
}

export function wholeItem<Item extends ConversationItem>(runId: string, { id }: Item): Promise<Item> {
  return get(runApi(runId, `/conversations/items/${id}`));
}

/** Server-sent events, read with fetch because EventSource cannot send the token. */
export async function* serverEvents<Events>(
  path: string,
  signal: AbortSignal,
): AsyncGenerator<EventOf<Events>> {
  const { body } = await apiRequest(path, { signal });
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

/**
 * Repeats work until it is done, through losses of the server, and gives the means to end it.
 * A hidden tab lets go, since a browser allows only six connections to one server among all of its tabs.
 */
export function watch(
  work: (signal: AbortSignal) => Promise<RepeatDelay>,
  refused: (error: string) => void,
): () => void {
  let current = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const pause = (): void => {
    current.abort();
    clearTimeout(timer);
  };
  const end = (): void => {
    pause();
    document.removeEventListener("visibilitychange", go);
  };
  function go(): void {
    pause();
    if (document.hidden) return;
    current = new AbortController();
    const { signal } = current;
    void work(signal)
      .catch((error: unknown): RepeatDelay => {
        if (!(error instanceof Refused) || signal.aborted) return RETRY_MS;
        refused(errorMessage(error));
        return AFTER_REFUSAL_MS;
      })
      .then((again) => {
        if (signal.aborted) return;
        if (again === undefined) end();
        else timer = setTimeout(go, again);
      });
  }
  document.addEventListener("visibilitychange", go);
  go();
  return end;
}

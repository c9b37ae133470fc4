import { useSyncExternalStore } from "react";
import { isJsonObject, tryParseJson } from "../../base/json.ts";
import type { ConversationItem, Refusal } from "../../history/rest-types.ts";
import { token } from "./token.ts";

const API = "/api/v1";

interface Contact {
  readonly lost: boolean;
  readonly refusedToken: string | null;
}

let contact: Contact = { lost: false, refusedToken: null };
const listeners = new Set<() => void>();

function note(next: Partial<Contact>): void {
  const merged = { ...contact, ...next };
  if (merged.lost === contact.lost && merged.refusedToken === contact.refusedToken) return;
  contact = merged;
  for (const listener of listeners) listener();
}

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function useContact(): Contact {
  return useSyncExternalStore(subscribe, () => contact);
}

export function trustTokenAgain(): void {
  note({ refusedToken: null });
}

/** The server answered, and said no. */
export class Refused extends Error {}

export async function request(path: string, init: RequestInit = {}): Promise<Response> {
  const sent = token.get() ?? "";
  // A header cannot hold other characters, and fetch would fail as if the server were gone.
  const headers = { ...init.headers, authorization: `Bearer ${sent.replace(/[^ -~]/g, "?")}` };
  const response = await fetch(API + path, { ...init, headers, cache: "no-store" }).catch(
    (error: unknown) => {
      if (init.signal?.aborted) throw error;
      note({ lost: true });
      throw new Error("The server did not answer. Check that it still runs.");
    },
  );
  note({ lost: false, ...(response.status === 401 && { refusedToken: sent }) });
  if (response.ok) return response;
  const body = tryParseJson(await response.text());
  const { error } = (isJsonObject(body) ? body : {}) as Partial<Refusal>;
  if (error) throw new Refused(error);
  // Only a proxy whose server is gone answers in another way.
  note({ lost: true });
  throw new Error(`The server did not answer: status ${response.status}. Check that it still runs.`);
}

export async function get<T>(path: string, signal?: AbortSignal): Promise<T> {
  return (await request(path, { signal })).json();
}

export async function post<T>(path: string, body: object = {}): Promise<T> {
  const headers = { "content-type": "application/json" };
  return (await request(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** A form lets the browser stream the file to disk, with the token in neither the address nor a cookie. */
export function download(path: string): void {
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

import { type Received, readToEnd } from "./received.ts";

const MOST_REDIRECTS = 20;

let isFetchNeeded = true;

/**
 * Lets requests go by `node:http`, which takes less time and memory. Only the program that owns the process can
 * know that nobody has given `fetch` a proxy or wrapped it.
 */
export function allowDirectRequests(): void {
  isFetchNeeded = false;
}

/** Redirects are followed here, since `fetch` would take any key but `authorization` along to another origin. */
export async function send(input: string | URL | Request, first: RequestInit): Promise<Received> {
  let [target, init] = [input, first];
  for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
    const response = await sendOnce(target, init);
    const location = response.headers.get("location");
    if (location === null || ![301, 302, 303, 307, 308].includes(response.status)) return response;
    await readToEnd(response.read);
    const from = new URL(target instanceof Request ? target.url : target);
    const to = new URL(location, from);
    if (!/^https?:$/.test(to.protocol)) throw new Error("a redirect to what is not an HTTP address");
    [target, init] = [to, redirected(init, response.status, to.origin === from.origin)];
  }
  throw new Error(`more than ${MOST_REDIRECTS} redirects`);
}

function redirected(init: RequestInit, status: number, isSameOrigin: boolean): RequestInit {
  const given = new Headers(init.headers);
  const headers = isSameOrigin ? given : new Headers([...given].filter(([name]) => name === "content-type"));
  // These two mean that nothing was done. After the others the request may be under way, and must not be repeated.
  if (status >= 307) return { ...init, headers };
  headers.delete("content-type");
  return { headers, signal: init.signal, dispatcher: init.dispatcher };
}

async function sendOnce(input: string | URL | Request, init: RequestInit): Promise<Received> {
  const direct =
    isFetchNeeded || init.dispatcher
      ? undefined
      : await (await import("./direct.ts")).sendDirectly(input, init);
  if (direct) return direct;
  const { status, headers, body } = await fetch(input, { ...init, redirect: "manual" });
  const reader = body?.getReader();
  return { status, headers, read: async () => (await reader?.read())?.value };
}

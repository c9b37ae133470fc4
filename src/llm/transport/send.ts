import { sendByFetch } from "./by-fetch.ts";
import { isClosedConnection } from "./closed-connection.ts";
import { sendDirectly } from "./direct.ts";
import { type Received, readToEnd } from "./received.ts";

const MOST_REDIRECTS = 20;
/** Each resend uses up one idle connection. The limit is for a server that hangs up on the request itself. */
const MOST_RESENDS = 8;

let isFetchNeeded = true;

/**
 * Lets requests go by `node:http`, which takes less time and memory. Only the program that owns the process can
 * know that nobody has given `fetch` a proxy or wrapped it.
 */
export function allowDirectRequests(): void {
  isFetchNeeded = false;
}

/** Redirects are followed here, since `fetch` would take any key but `authorization` along to another origin. */
export async function send(url: string | URL, first: RequestInit, idleTimeoutMs?: number): Promise<Received> {
  let [target, init] = [url, first];
  for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
    const response = await sendOnOpenConnection(target, init, idleTimeoutMs);
    const location = response.headers.get("location");
    if (location === null || ![301, 302, 303, 307, 308].includes(response.status)) return response;
    await readToEnd(response.read);
    const from = new URL(target);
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

/** A server may close an idle connection just as a request is written to it. That says nothing of its health. */
async function sendOnOpenConnection(
  url: string | URL,
  init: RequestInit,
  idleTimeoutMs?: number,
): Promise<Received> {
  for (let resends = 0; ; resends++) {
    try {
      return await sendOnce(url, init, idleTimeoutMs);
    } catch (error) {
      if (resends === MOST_RESENDS || !isClosedConnection(error)) throw error;
    }
  }
}

async function sendOnce(url: string | URL, init: RequestInit, idleTimeoutMs?: number): Promise<Received> {
  const direct = isFetchNeeded || init.dispatcher ? undefined : await sendDirectly(url, init);
  return direct ?? sendByFetch(url, init, idleTimeoutMs);
}

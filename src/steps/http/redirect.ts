import { UserError } from "../../base/user-error.ts";
import type { HttpRequest } from "./request.ts";

/** Any other header may be a credential, whatever its name. */
const HARMLESS_HEADERS = new Set(["accept", "accept-encoding", "accept-language", "range", "user-agent"]);

/** The request that a redirect asks for. Another origin gets neither the credentials nor the body. */
export function redirected(request: HttpRequest, status: number, location: string): HttpRequest {
  const from = new URL(request.url);
  const to = URL.canParse(location, request.url) ? new URL(location, from) : undefined;
  if (to?.protocol !== "http:" && to?.protocol !== "https:")
    throw new UserError(
      `${from.origin} redirected to something that is not an HTTP address. Check the address.`,
    );
  const becomesGet = status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST";
  const body = becomesGet ? undefined : request.body;
  const sameOrigin = to.origin === from.origin;
  if (body && !sameOrigin) {
    throw new UserError(
      `${from.origin} asked for the body to be sent on to ${to.origin}, which was not done. If you trust that host, use its address.`,
    );
  }
  const headers = [...request.headers].filter(([name]) =>
    sameOrigin ? !(becomesGet && name.startsWith("content-")) : HARMLESS_HEADERS.has(name),
  );
  return {
    method: becomesGet ? "GET" : request.method,
    url: to.origin + to.pathname + to.search,
    headers: new Map(headers),
    body,
  };
}

/** How one HTTP client sends, and what it lets a redirect take along. */
export interface RedirectPolicy<Request, Response> {
  readonly limit: number;
  send(request: Request): Promise<Response>;
  /** Undefined for a response that the caller wants as it is. */
  headOf(response: Response): { readonly status: number; readonly location: unknown } | undefined;
  discard(response: Response): unknown;
  next(request: Request, status: number, to: URL): Request;
  error(fault: "too_many" | "not_http", from: URL): Error;
}

/** `fetch` and undici would take any credential but `authorization` along to another origin, so we follow by hand. */
export async function followRedirects<Request extends { readonly url: string | URL }, Response>(
  first: Request,
  policy: RedirectPolicy<Request, Response>,
): Promise<Response> {
  let request = first;
  for (let hops = 0; hops <= policy.limit; hops++) {
    const response = await policy.send(request);
    const { status = 0, location } = policy.headOf(response) ?? {};
    if (typeof location !== "string" || ![301, 302, 303, 307, 308].includes(status)) return response;
    await policy.discard(response);
    const from = new URL(request.url);
    const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
    if (to?.protocol !== "http:" && to?.protocol !== "https:") throw policy.error("not_http", from);
    request = policy.next(request, status, to);
  }
  throw policy.error("too_many", new URL(first.url));
}

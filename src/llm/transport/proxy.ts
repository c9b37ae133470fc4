import { NEVER_PROXIED, type Proxies } from "../../values/proxies.ts";

export type Dispatcher = RequestInit["dispatcher"];

/** Kept, so that conversations share connections. One that is idle does not keep the process alive. */
const agents = new Map<string, Dispatcher>();

/** Undefined where no proxy can apply, which spares loading undici. */
export async function proxyDispatcher(url: string, readProxies?: () => Proxies): Promise<Dispatcher> {
  const proxies = NEVER_PROXIED.includes(new URL(url).hostname) ? undefined : readProxies?.();
  if (!proxies?.httpProxy && !proxies?.httpsProxy) return undefined;
  const { EnvHttpProxyAgent } = await import("undici");
  const key = JSON.stringify(proxies);
  // Node's types describe the undici that it bundles.
  if (!agents.has(key)) agents.set(key, new EnvHttpProxyAgent(proxies) as unknown as Dispatcher);
  return agents.get(key);
}

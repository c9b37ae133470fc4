import { UserError } from "../base/user-error.ts";
import type { Scope } from "./scope.ts";

/** As undici's `EnvHttpProxyAgent` takes them. An address that is not set is empty. */
export interface Proxies {
  readonly httpProxy: string;
  readonly httpsProxy: string;
  readonly noProxy: string;
  readonly proxyTunnel: false;
}

export const NEVER_PROXIED: readonly string[] = ["localhost", "127.0.0.1", "[::1]"];

/** What the usual variables say, in a workflow's `env` or else on the host. */
export function proxiesOf(scope: Scope, hostVariable: (name: string) => string | undefined): Proxies {
  const variable = (name: string): string => {
    const names = [name, name.toUpperCase()];
    // A tool's parameter of this name must not be able to divert the request.
    const own = names.map((each) => scope.variables.get(each)).find((value) => value && !value.outside);
    return own?.text ?? names.map(hostVariable).find(Boolean) ?? "";
  };
  const noProxy = variable("no_proxy");
  return {
    httpProxy: proxyAddress(variable("http_proxy")),
    httpsProxy: proxyAddress(variable("https_proxy")),
    noProxy: noProxy === "*" ? noProxy : [noProxy, ...NEVER_PROXIED].join(","),
    proxyTunnel: false,
  };
}

function proxyAddress(text: string): string {
  const address = text === "" || text.includes("://") ? text : `http://${text}`;
  if (address === "" || URL.canParse(address)) return address;
  throw new UserError(
    "HTTP_PROXY or HTTPS_PROXY is not an address. Write it as http://host:port, or unset it.",
  );
}

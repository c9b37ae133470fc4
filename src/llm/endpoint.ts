import { Secrets, SHORTEST_UNDECLARED } from "../values/secrets.ts";
import type { Access, AccessSource } from "./access.ts";
import { azureAccess } from "./clouds/azure.ts";
import { bedrockAccess } from "./clouds/bedrock.ts";
import { vertexAccess } from "./clouds/vertex.ts";
import { CREDENTIAL_NAME, checkedHeaders } from "./headers.ts";
import type { ModelEnvironment, ModelSettings } from "./model.ts";
import type { Provider } from "./providers.ts";
import { OPENAI_HOST, vendorAccess } from "./vendor-access.ts";

/** Where requests go, and the only credentials that go with them. */
export interface Endpoint extends Access {
  readonly provider: string;
  /** False for a cloud, a proxy, a compatible server or a mock. */
  readonly isOpenAiHost: boolean;
  /** The author's, with names in lower case. They win over all others, and an empty one is left out. */
  readonly headers: Readonly<Record<string, string>>;
  readonly organization?: string;
  readonly project?: string;
  /** Hides the credentials, headers and query in a server's words, since some quote the request that they refuse. */
  mask(text: string): string;
}

const CLOUDS: Readonly<Record<string, (source: AccessSource) => Access>> = {
  azure: azureAccess,
  bedrock: bedrockAccess,
  vertex: vertexAccess,
};

export function resolveEndpoint(
  provider: Provider,
  settings: ModelSettings,
  environment: ModelEnvironment,
): Endpoint {
  const read = (name: string): string | undefined => environment.variable(name)?.trim() || undefined;
  const sent = new Secrets();
  // A short value is a placeholder or a setting, and may be an ordinary word.
  const hide = (value: string): void => sent.add(value, value.length < SHORTEST_UNDECLARED ? "" : value);
  const kept = new Set<string>();
  const keepSecret = (value: string | undefined): void => {
    if (value === undefined || kept.has(value)) return;
    kept.add(value);
    hide(value);
    environment.keepSecret?.(value);
  };

  const headers = checkedHeaders(settings);
  const access = (CLOUDS[provider.name] ?? vendorAccess)({ provider, settings, read, keepSecret });
  keepSecret(access.key?.value);
  for (const [name, value] of [...Object.entries(headers), ...queryValues(access.query)]) {
    // Other values, such as a team's name, would garble a run's output if they were masked everywhere.
    if (CREDENTIAL_NAME.test(name)) keepSecret(value.replace(/^(bearer|basic) +/i, ""));
    else hide(value);
  }
  const isOpenAiHost = OPENAI_HOST.test(new URL(access.baseUrl).hostname);
  return {
    ...access,
    provider: provider.name,
    isOpenAiHost,
    headers,
    mask: (text) => sent.mask(text),
    ...(isOpenAiHost &&
      provider.name === "openai" && {
        organization: read("OPENAI_ORG_ID"),
        project: read("OPENAI_PROJECT_ID"),
      }),
  };
}

/** Each as it is sent and as a server reads it. Azure's version is no secret, and its errors are about it. */
function queryValues(query: string): [string, string][] {
  const asSent = new URLSearchParams(query.replace(/[%+]/g, encodeURIComponent));
  return [...asSent, ...new URLSearchParams(query)].filter(([name]) => name !== "api-version");
}

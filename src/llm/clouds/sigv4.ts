import { Hash } from "@smithy/hash-node";
import { SignatureV4 } from "@smithy/signature-v4";
import type { AccessSource, RequestSigner } from "../access.ts";
import { loadPeer } from "./cloud.ts";

interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

export async function sigV4SignIn(
  source: AccessSource,
  service: string,
  region: string,
): Promise<RequestSigner> {
  const currentCredentials = await credentialSource(source, region);
  return async ({ url, method, headers, body }) => {
    const credentials = await currentCredentials();
    source.keepSecret(credentials.secretAccessKey);
    source.keepSecret(credentials.sessionToken);
    const { searchParams } = url;
    const signer = new SignatureV4({ credentials, region, service, sha256: Hash.bind(null, "sha256") });
    const signed = await signer.sign({
      method,
      protocol: url.protocol,
      hostname: url.hostname,
      path: url.pathname,
      query: Object.fromEntries([...searchParams.keys()].map((name) => [name, searchParams.getAll(name)])),
      headers: { ...Object.fromEntries(headers), host: url.host },
      body,
    });
    // The transport sends the same host by itself.
    for (const [name, value] of Object.entries(signed.headers)) if (name !== "host") headers.set(name, value);
  };
}

/** Keys in variables win over a profile, as they do for the `aws` command, and need no further package. */
async function credentialSource({ read }: AccessSource, region: string): Promise<() => Promise<Credentials>> {
  const [accessKeyId, secretAccessKey] = [read("AWS_ACCESS_KEY_ID"), read("AWS_SECRET_ACCESS_KEY")];
  if (accessKeyId && secretAccessKey) {
    return async () => ({ accessKeyId, secretAccessKey, sessionToken: read("AWS_SESSION_TOKEN") });
  }
  // Going on to the chain would sign in as someone else than was meant.
  if (accessKeyId || secretAccessKey) {
    throw new Error("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set");
  }
  const { defaultProvider } = await loadPeer(
    () => import("@aws-sdk/credential-provider-node"),
    "@aws-sdk/credential-provider-node@3",
    "AWS_BEARER_TOKEN_BEDROCK, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
  );
  // The chain reads only the process's variables, so a DAG's own are handed to it.
  return defaultProvider({
    profile: read("AWS_PROFILE"),
    filepath: read("AWS_SHARED_CREDENTIALS_FILE"),
    configFilepath: read("AWS_CONFIG_FILE"),
    roleArn: read("AWS_ROLE_ARN"),
    roleSessionName: read("AWS_ROLE_SESSION_NAME"),
    webIdentityTokenFile: read("AWS_WEB_IDENTITY_TOKEN_FILE"),
    parentClientConfig: { region },
    // A server that runs for days must see files that were rewritten meanwhile.
    ignoreCache: true,
  });
}

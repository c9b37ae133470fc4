import type { TokenCredential } from "@azure/identity";
import type { AccessSource, SignIn } from "../access.ts";
import { loadPeer } from "./cloud.ts";

type Identity = typeof import("@azure/identity");

/** Later versions need Node 22. */
const PACKAGE = "@azure/identity@4.13.1";

/** `keyVariables` are named as the other way in, should the package be missing. */
export async function entraSignIn(
  source: AccessSource,
  scope: string,
  keyVariables: string,
): Promise<SignIn> {
  const identity = await loadPeer(() => import("@azure/identity"), PACKAGE, keyVariables);
  const currentToken = identity.getBearerTokenProvider(chooseCredential(identity, source), scope);
  return async ({ headers }) => {
    const token = await currentToken();
    source.keepSecret(token);
    headers.set("authorization", `Bearer ${token}`);
  };
}

/** The default chain reads only the process's variables, so an identity that a DAG's variables name is set up here. */
function chooseCredential(identity: Identity, { read, keepSecret }: AccessSource): TokenCredential {
  const [tenantId, clientId] = [read("AZURE_TENANT_ID"), read("AZURE_CLIENT_ID")];
  const authorityHost = read("AZURE_AUTHORITY_HOST");
  // Discovery would ask Microsoft's public cloud about the authority, which a private one cannot reach.
  const options = { authorityHost, disableInstanceDiscovery: authorityHost !== undefined };
  if (tenantId && clientId) {
    const secret = read("AZURE_CLIENT_SECRET");
    keepSecret(secret);
    if (secret) return new identity.ClientSecretCredential(tenantId, clientId, secret, options);
    const certificatePath = read("AZURE_CLIENT_CERTIFICATE_PATH");
    if (certificatePath) {
      const certificate = { certificatePath, certificatePassword: read("AZURE_CLIENT_CERTIFICATE_PASSWORD") };
      const sendCertificateChain = /^(true|1)$/i.test(read("AZURE_CLIENT_SEND_CERTIFICATE_CHAIN") ?? "");
      return new identity.ClientCertificateCredential(tenantId, clientId, certificate, {
        ...options,
        sendCertificateChain,
      });
    }
    const tokenFilePath = read("AZURE_FEDERATED_TOKEN_FILE");
    if (tokenFilePath)
      return new identity.WorkloadIdentityCredential({ ...options, tenantId, clientId, tokenFilePath });
  }
  return new identity.DefaultAzureCredential({ ...options, tenantId, managedIdentityClientId: clientId });
}

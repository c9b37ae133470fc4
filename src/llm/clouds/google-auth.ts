import { type AuthClient, GoogleAuth } from "google-auth-library";
import type { AccessSource, RequestSigner } from "../access.ts";
import { ModelError } from "../model.ts";

const SCOPE = "https://www.googleapis.com/auth/cloud-platform";

/** With application default credentials. Where no project is known, theirs replaces `placeholder` in each path. */
export async function googleSignIn(
  { read, keepSecret }: AccessSource,
  knownProject: string | undefined,
  placeholder: string,
): Promise<RequestSigner> {
  // The library reads only the process's variables, so a DAG's own are handed to it.
  const keyFilename = read("GOOGLE_APPLICATION_CREDENTIALS");
  const auth = new GoogleAuth({ scopes: SCOPE, keyFilename, projectId: knownProject });
  const client = await auth.getClient();
  client.quotaProjectId = read("GOOGLE_CLOUD_QUOTA_PROJECT") ?? client.quotaProjectId;
  const project = knownProject ?? (await projectOf(auth, client));
  return async ({ url, headers }) => {
    const credentials = await client.getRequestHeaders();
    keepSecret(credentials.get("authorization")?.replace(/^Bearer /, ""));
    for (const [name, value] of credentials) if (!headers.has(name)) headers.set(name, value);
    url.pathname = url.pathname.replace(`/projects/${placeholder}/`, `/projects/${project}/`);
  };
}

async function projectOf(auth: GoogleAuth, client: AuthClient): Promise<string> {
  const project =
    client.projectId ?? client.quotaProjectId ?? (await auth.getProjectId().catch(() => undefined));
  if (project) return project;
  throw new ModelError("auth", "The Google credentials name no project.", {
    remedy: "Set GOOGLE_CLOUD_PROJECT to its id.",
  });
}

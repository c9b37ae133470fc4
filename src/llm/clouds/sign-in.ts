import { errorCode, errorMessage } from "../../base/user-error.ts";
import type { Access, AccessSource, SignIn } from "../access.ts";
import { CREDENTIAL_NAME, hasOwnAuthHeader } from "../headers.ts";
import { ModelError } from "../model-error.ts";
import type { Api } from "../providers.ts";

const LONGEST_CAUSE = 1000;
const NETWORK_FAILURE = /ECONNRESET|ECONNREFUSED|ETIMEDOUT|EAI_AGAIN|socket hang up|network_error/;

export interface SignInMethod {
  /** Called at the first request, so that the cloud's packages load only then. */
  start(): Promise<SignIn>;
  /** What to do when no credentials are found. */
  readonly remedy: string;
  /** What to do when the cloud refuses those that were found. */
  readonly deniedRemedy: string;
}

/** For a request with no key. `isGateway` says that the address is not the cloud's own. */
export function signedIn(
  { settings }: AccessSource,
  api: Api,
  isGateway: boolean,
  method: SignInMethod,
): Pick<Access, "signIn" | "authRemedy"> {
  if (hasOwnAuthHeader(settings, api)) return {};
  // A gateway that has a credential of its own may want the cloud's as well, or may not.
  const isOptional =
    isGateway && Object.keys(settings.headers ?? {}).some((name) => CREDENTIAL_NAME.test(name));
  let started: Promise<SignIn> | undefined;
  let hasWorked = false;
  let isSkipped = false;
  const signIn: SignIn = async (request) => {
    if (isSkipped) return;
    try {
      started ??= method.start();
      await (await started)(request);
      hasWorked = true;
    } catch (error) {
      started = undefined;
      const failure = signInError(error, method.remedy);
      isSkipped = isOptional && !hasWorked && failure.kind === "auth";
      if (!isSkipped) throw failure;
    }
  };
  const authRemedy = isOptional
    ? `Check llm.headers. If the gateway also needs the cloud's credentials: ${method.remedy}`
    : method.deniedRemedy;
  return { signIn, authRemedy };
}

/** Loads an optional peer dependency. `install` is its name with the versions that work. */
export async function loadPeer<Module>(
  load: () => Promise<Module>,
  install: string,
  key: string,
): Promise<Module> {
  try {
    return await load();
  } catch (error) {
    if (!errorCode(error)?.endsWith("MODULE_NOT_FOUND")) throw error;
    throw new ModelError("auth", "No key is set, and signing in needs a package that is not installed.", {
      remedy: `Set ${key}, or run "npm install ${install}" where dagwright is installed, with -g if it is global.`,
    });
  }
}

function signInError(error: unknown, remedy: string): ModelError {
  if (error instanceof ModelError) return error;
  const cause = errorMessage(error).replace(/\s+/g, " ").trim();
  const detail = `The sign-in failed: ${cause.slice(0, LONGEST_CAUSE)}`;
  return isOutage(error, cause)
    ? new ModelError("transient", detail)
    : new ModelError("auth", detail, { remedy });
}

/** Each cloud's library keeps the status of its token service in a place of its own. */
function isOutage(error: unknown, cause: string): boolean {
  // A chain that found nothing lists every source that it could not reach.
  if (error instanceof Error && error.name === "AggregateAuthenticationError") return false;
  const facts: { status?: number; statusCode?: number; $metadata?: { httpStatusCode?: number } } =
    Object(error);
  const status = facts.status ?? facts.statusCode ?? facts.$metadata?.httpStatusCode ?? 0;
  return status === 429 || status >= 500 || NETWORK_FAILURE.test(`${errorCode(error)} ${cause}`);
}

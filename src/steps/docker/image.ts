import { createInterface } from "node:readline";
import type { ImageInspectInfo } from "dockerode";
import { isJsonObject, type JsonObject, tryParseJson } from "../../base/json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { engineMessage, statusOf, tolerating } from "./engine.ts";
import { loginFor, registryOf } from "./registry-auth.ts";
import type { Session } from "./session.ts";
import type { Settings } from "./settings.ts";

const POLICIES = ["always", "missing", "never", "fallback", "true", "false"] as const;
const ARCHITECTURES: Readonly<Record<string, string>> = { x86_64: "amd64", aarch64: "arm64" };

/** Makes sure that the engine has the image, pulling it as the policy says. */
export async function ensureImage(session: Session, settings: Settings): Promise<ImageInspectInfo> {
  const image = settings.image();
  const platform = settings.word("platform");
  const policy = settings.choice("pull_policy", POLICIES) ?? "missing";
  const inspect = (): Promise<ImageInspectInfo> => session.docker.getImage(image).inspect();
  const found = await inspect().catch(tolerating(404));
  const local = found && suits(found, platform) ? found : undefined;
  const neverPulls = policy === "never" || policy === "false";
  if (local && (neverPulls || policy === "missing")) return local;
  if (neverPulls)
    throw new UserError(
      `The engine has no image ${image}${platform ? ` for ${platform}` : ""}, and the pull policy is never. Build or pull it first.`,
    );
  try {
    await pull(session, settings, image, platform);
  } catch (error) {
    if (policy !== "fallback" || !local || session.signal.aborted) throw error;
    await session.warn(`${errorMessage(error)} The local image is used.`);
  }
  return inspect();
}

function suits({ Os, Architecture }: ImageInspectInfo, platform: string | undefined): boolean {
  return (platform?.split("/", 2) ?? []).every((part) =>
    [Os, Architecture].includes(ARCHITECTURES[part] ?? part),
  );
}

async function pull(
  session: Session,
  settings: Settings,
  image: string,
  platform: string | undefined,
): Promise<void> {
  const registry = registryOf(image);
  const login = loginFor(registry, session, settings.scope);
  session.secrets.addPassword(`the password for ${registry}`, login?.password);
  const failure = (cause: string): UserError => {
    const remedy = /auth|denied|credentials|\b40[13]\b/i.test(cause)
      ? `Check its name, and ${login ? "the" : "give a"} login for ${registry} in registry_auths or DOCKER_AUTH_CONFIG.`
      : `Check its name and platform, and that the engine can reach ${registry}.`;
    return new UserError(`The image ${image} could not be pulled: ${cause}. ${remedy}`);
  };
  // Without a tag the engine would pull every tag.
  const fromImage = /[:@][^/]*$/.test(image) ? image : `${image}:latest`;
  session.stderr.write(`Pulling ${fromImage}\n`);
  const input = await session.docker
    .createImage({ fromImage, platform, authconfig: login, abortSignal: session.signal })
    .catch((error: unknown) => {
      throw statusOf(error) === undefined ? error : failure(engineMessage(error));
    });
  const shown = new Set<string>();
  for await (const line of createInterface({ input })) {
    const event = tryParseJson(line);
    if (!isJsonObject(event)) continue;
    // The API has deprecated `error`, and will leave it out.
    const error = (isJsonObject(event.errorDetail) && event.errorDetail.message) || event.error;
    if (error) throw failure(String(error));
    const text = describe(event);
    if (!shown.has(text)) session.stderr.write(`${text}\n`);
    shown.add(text);
  }
  session.signal.throwIfAborted();
}

/** Progress in quarters, so that a log gets a few lines for each layer. */
function describe({ id, status, progressDetail }: JsonObject): string {
  const { current, total } = isJsonObject(progressDetail) ? progressDetail : ({} as JsonObject);
  const share = total ? ` ${Math.floor((4 * Number(current ?? 0)) / Number(total)) * 25}%` : "";
  return `${id ? `${id}: ` : ""}${status}${share}`;
}

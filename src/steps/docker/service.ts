import type { Container } from "dockerode";
import { UserError } from "../../base/user-error.ts";
import { launchVerbatim } from "../../values/container.ts";
import type { Scope } from "../../values/scope.ts";
import { createContainer } from "./create.ts";
import { engineMessage, tolerating } from "./engine.ts";
import { newFolder, putFiles } from "./files.ts";
import { awaitReady } from "./readiness.ts";
import { removeContainer, stopContainer } from "./removal.ts";
import type { Session } from "./session.ts";
import type { Settings } from "./settings.ts";

/** In `wait` the shell heeds its trap, and reaps what steps leave behind. */
const KEEPALIVE = ["/bin/sh", "-c", "trap 'exit 0' TERM INT; while :; do sleep 86400 & wait $!; done"];

export function startupOf(settings: Settings): "keepalive" | "entrypoint" | "command" {
  return settings.choice("startup", ["keepalive", "entrypoint", "command"]) ?? "keepalive";
}

/** Starts a container that commands are then run in. `inside` holds the variables of its first process. */
export async function startService(
  session: Session,
  settings: Settings,
  inside: Scope,
  labels: Readonly<Record<string, string>>,
): Promise<Container> {
  const startup = startupOf(settings);
  const argv = { keepalive: KEEPALIVE, entrypoint: [], command: settings.words("command") }[startup];
  if (!argv) throw new UserError('"startup: command" needs the container\'s "command". Add it.');
  const launch = launchVerbatim(argv, inside, newFolder());
  const main = { ...launch, replacesEntrypoint: startup === "keepalive" };
  const container = await createContainer(session, settings, main, labels);
  try {
    await putFiles(container, launch.files, session.signal);
    await startAndAwait(session, settings, container);
    return container;
  } catch (error) {
    await removeContainer(container);
    throw error;
  }
}

export async function startAndAwait(
  session: Session,
  settings: Settings,
  container: Container,
): Promise<void> {
  const waitFor = settings.choice("wait_for", ["running", "healthy"]) ?? "running";
  try {
    await container.start({ abortSignal: session.signal }).catch(tolerating(304));
  } catch (error) {
    if (startupOf(settings) !== "keepalive" || !engineMessage(error).includes(`"${KEEPALIVE[0]}"`))
      throw error;
    throw new UserError(
      `${settings.image()} has no /bin/sh to keep its container running. Set "startup" to entrypoint or command, or give each command a container of its own.`,
    );
  }
  await awaitReady(session, container, { waitFor, logPattern: settings.text("log_pattern") });
}

/** A real service gets the grace time, so that it can save its data. */
export async function endService(session: Session, settings: Settings, container: Container): Promise<void> {
  if (startupOf(settings) !== "keepalive") await stopContainer(container, session.stopping);
  await removeContainer(container);
}

// A container that stays running while commands are run in it: starting it, awaiting readiness, ending it.

import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type { Container, ContainerInspectInfo } from "dockerode";
import { interruption } from "../../base/async.ts";
import { oneLine } from "../../base/display-text.ts";
import { linePattern } from "../../base/line-pattern.ts";
import { UserError } from "../../base/user-error.ts";
import { Capture } from "../../runtime/output-stream.ts";
import { launchVerbatim } from "../../values/container.ts";
import type { Scope } from "../../values/scope.ts";
import { removeContainer, stopContainer } from "./cleanup.ts";
import { createContainer } from "./create.ts";
import { cleaningUp, type DockerContext, engineMessage, tolerating } from "./engine.ts";
import { copyOutput } from "./exec.ts";
import { newFolder, putFiles } from "./files.ts";
import type { ContainerOptions } from "./options.ts";

/** Keeps a container running. Only while in `wait` does the shell run its trap and reap orphaned processes. */
const KEEPALIVE = ["/bin/sh", "-c", "trap 'exit 0' TERM INT; while :; do sleep 86400 & wait $!; done"];

const READY_SECONDS = 120;
const POLL_MS = 100;
const LONGEST_LINE = 64 * 1024;

interface Readiness {
  readonly waitFor: "running" | "healthy";
  readonly logPattern?: string;
  /** The run did not create the container, so one that is stopped may yet be started. */
  readonly isForeign?: boolean;
}

type ReadinessContext = Pick<DockerContext, "signal" | "stderr" | "warn" | "secrets">;

export function startupOf(settings: ContainerOptions): "keepalive" | "entrypoint" | "command" {
  return settings.choice("startup", ["keepalive", "entrypoint", "command"]) ?? "keepalive";
}

/** Starts a container that commands are then run in. `inside` holds the variables of its first process. */
export async function startService(
  context: DockerContext,
  settings: ContainerOptions,
  inside: Scope,
  labels: Readonly<Record<string, string>>,
): Promise<Container> {
  const startup = startupOf(settings);
  const argv = { keepalive: KEEPALIVE, entrypoint: [], command: settings.words("command") }[startup];
  if (!argv) throw new UserError('"startup: command" needs the container\'s "command". Add it.');
  const launch = launchVerbatim(argv, inside, newFolder());
  const main = { ...launch, replacesEntrypoint: startup === "keepalive" };
  const container = await createContainer(context, settings, main, labels);
  try {
    await putFiles(container, launch.files, context.signal);
    await startAndAwait(context, settings, container);
    return container;
  } catch (error) {
    await removeContainer(container);
    throw error;
  }
}

export async function startAndAwait(
  context: DockerContext,
  settings: ContainerOptions,
  container: Container,
): Promise<void> {
  const waitFor = settings.choice("wait_for", ["running", "healthy"]) ?? "running";
  try {
    await container.start({ abortSignal: context.signal }).catch(tolerating(304));
  } catch (error) {
    if (startupOf(settings) !== "keepalive" || !engineMessage(error).includes(`"${KEEPALIVE[0]}"`))
      throw error;
    throw new UserError(
      `${settings.image()} has no /bin/sh to keep its container running. Set "startup" to entrypoint or command, or give each command a container of its own.`,
    );
  }
  await awaitReady(context, container, { waitFor, logPattern: settings.text("log_pattern") });
}

/** A real service gets the grace time, so that it can save its data. */
export async function endService(
  context: DockerContext,
  settings: ContainerOptions,
  container: Container,
): Promise<void> {
  if (startupOf(settings) !== "keepalive") await stopContainer(container, context.stopping);
  await removeContainer(container);
}

/** Waits until commands can run in the container. The error says what was awaited and how the container stood. */
export async function awaitReady(
  waiter: ReadinessContext,
  container: Container,
  { waitFor, logPattern, isForeign }: Readiness,
  seconds: number = READY_SECONDS,
): Promise<void> {
  const limit = interruption([waiter.signal], seconds);
  const { signal } = limit;
  let awaited: string = waitFor;
  let last: ContainerInspectInfo | undefined;
  try {
    const matches = logPattern === undefined ? undefined : await linePattern(`re:${logPattern}`, "part");
    for (let round = 0; ; round++) {
      last = await container.inspect({ abortSignal: signal }).catch(tolerating(404));
      if (!last)
        throw new UserError(
          `There is no container named ${container.id}. Start it, or use "image" to create one.`,
        );
      const { Status, Health } = last.State;
      if (Status === "running" && (awaited !== "healthy" || !Health || Health.Status === "healthy")) {
        if (awaited === "healthy" && !Health)
          await waiter.warn(
            `${last.Config.Image} has no health check, so its container counts as ready once it runs.`,
          );
        awaited = `its log to match "${logPattern}"`;
        if (!matches || (await logShows(container, last, matches, signal))) return;
      } else if (isForeign) {
        if (round === 0)
          waiter.stderr.write(`Waiting for the container ${container.id} to run (${describeState(last)})\n`);
      } else if (Status === "exited" || Status === "dead")
        throw await notReady(waiter, container, last, "ended", awaited);
      await sleep(POLL_MS, undefined, { signal });
    }
  } catch (error) {
    throw limit.timedOut() && last
      ? await notReady(waiter, container, last, `was not ready in ${seconds}s`, awaited)
      : error;
  } finally {
    limit.dispose();
  }
}

/** Follows the log of the container's present start, until a line matches or the container ends. */
async function logShows(
  container: Container,
  { State, Config }: ContainerInspectInfo,
  matches: (line: string) => boolean,
  abortSignal: AbortSignal,
): Promise<boolean> {
  const since = Math.max(0, Date.parse(State.FinishedAt) / 1000);
  const stream = (await container.logs({
    follow: true,
    stdout: true,
    stderr: true,
    since,
    abortSignal,
  })) as Readable;
  let found = false;
  const watcher = (): { write(chunk: Buffer): void } => {
    const decoder = new TextDecoder();
    let unfinished = "";
    return {
      write(chunk) {
        const lines = (unfinished + decoder.decode(chunk, { stream: true })).split(/\r?\n/);
        unfinished = (lines.at(-1) ?? "").slice(-LONGEST_LINE);
        found ||= lines.slice(0, unfinished === "" ? -1 : undefined).some(matches);
        if (found) stream.destroy();
      },
    };
  };
  await copyOutput(stream, { stdout: watcher(), stderr: watcher() }, Config.Tty).catch((error: unknown) => {
    if (!found) throw error;
  });
  return found;
}

async function notReady(
  { secrets }: ReadinessContext,
  container: Container,
  info: ContainerInspectInfo,
  what: string,
  awaited: string,
): Promise<UserError> {
  const sink = new Capture(LONGEST_LINE);
  const tail = await container
    .logs({ stdout: true, stderr: true, tail: 3, ...cleaningUp() })
    .catch(() => undefined);
  if (Buffer.isBuffer(tail)) await copyOutput([tail], { stdout: sink, stderr: sink }, info.Config.Tty);
  const log = secrets.mask(sink.text());
  const goal = awaited.includes(" ") ? awaited : `it to be ${awaited}`;
  return new UserError(
    `The container ${info.Name.slice(1)} ${what} while waiting for ${goal} (${describeState(info)}). ` +
      `${log && `Its log ends: ${oneLine(log, 2000)}. `}Check that it starts and keeps running.`,
  );
}

function describeState({ State: { Status, ExitCode, Health } }: ContainerInspectInfo): string {
  return `status=${Status}, exitCode=${ExitCode}${Health ? `, health=${Health.Status}` : ""}`;
}

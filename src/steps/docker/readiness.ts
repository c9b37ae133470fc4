import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type { Container, ContainerInspectInfo } from "dockerode";
import { interruption } from "../../base/async.ts";
import { oneLine } from "../../base/display-text.ts";
import { UserError } from "../../base/user-error.ts";
import { linePattern } from "../../runtime/patterns.ts";
import { Capture } from "../../runtime/process/capture.ts";
import { cleaningUp, tolerating } from "./engine.ts";
import { copyOutput } from "./frames.ts";
import type { Session } from "./session.ts";

const READY_SECONDS = 120;
const POLL_MS = 100;
const LONGEST_LINE = 64 * 1024;

export interface Readiness {
  readonly waitFor: "running" | "healthy";
  readonly logPattern?: string;
  /** Someone else may yet start it. */
  readonly isForeign?: boolean;
}

type Waiter = Pick<Session, "signal" | "stderr" | "warn" | "secrets">;

/** Waits until commands can run in the container. The error says what was awaited and how the container stood. */
export async function awaitReady(
  waiter: Waiter,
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
          waiter.stderr.write(`Waiting for the container ${container.id} to run (${describe(last)})\n`);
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
  { secrets }: Waiter,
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
    `The container ${info.Name.slice(1)} ${what} while waiting for ${goal} (${describe(info)}). ` +
      `${log && `Its log ends: ${oneLine(log, 2000)}. `}Check that it starts and keeps running.`,
  );
}

function describe({ State: { Status, ExitCode, Health } }: ContainerInspectInfo): string {
  return `status=${Status}, exitCode=${ExitCode}${Health ? `, health=${Health.Status}` : ""}`;
}

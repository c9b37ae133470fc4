// Stops and removes a step's containers and processes, including those that a dead process left behind.

import { randomUUID } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import type { Container, ContainerInfo, Exec } from "dockerode";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Stopping } from "../../runtime/executor.ts";
import { MARK_VARIABLE, terminate } from "../../runtime/process/terminate.ts";
import type { RunSecrets } from "../../runtime/setup/run-secrets.ts";
import type { CleanupNote } from "./cleanup-notes.ts";
import {
  cleaningUp,
  connectDocker,
  type DockerContext,
  explainDockerError,
  statusOf,
  tolerating,
} from "./engine.ts";
import { runHelper } from "./exec.ts";

const ROOT_MARK_LABEL = "dagwright.family";
const MARK_LABEL = "dagwright.mark";
/** On a container that should not outlive its step: the process that is to remove it. */
const REMOVER_LABEL = "dagwright.remover";
const THIS_PROCESS = randomUUID();

const POLL_MS = 50;
const KILL_ROUNDS = 5;

type StopRequest = Omit<Stopping, "runFolder">;

/** A mark identifies a step's processes and containers. Its first part is shared by a top-level run and all its children. */
export function rootMarkOf(mark: string): string {
  return mark.slice(0, mark.indexOf("/") + 1);
}

export function labelsFor(mark: string, endsWithStep: boolean): Record<string, string> {
  return {
    [ROOT_MARK_LABEL]: rootMarkOf(mark),
    [MARK_LABEL]: mark,
    ...(endsWithStep && { [REMOVER_LABEL]: THIS_PROCESS }),
  };
}

/** Removes the step containers that a dead process left of this run, and gives those that bear `mark`. */
export async function findEarlier({ docker, signal }: DockerContext, mark: string): Promise<ContainerInfo[]> {
  const filters = { label: [`${ROOT_MARK_LABEL}=${rootMarkOf(mark)}`] };
  const ofRootRun = await docker.listContainers({ all: true, filters, abortSignal: signal });
  // Only one process at a time owns a run, so any other process that a label names has died.
  const abandoned = ofRootRun.filter(
    ({ Labels }) => (Labels[REMOVER_LABEL] ?? THIS_PROCESS) !== THIS_PROCESS,
  );
  await Promise.all(abandoned.map(({ Id }) => removeContainer(docker.getContainer(Id))));
  return ofRootRun.filter((info) => info.Labels[MARK_LABEL] === mark && !abandoned.includes(info));
}

/** Stops and removes the containers that bear exactly this mark. */
async function removeMarked(docker: Docker, ending: StopRequest): Promise<void> {
  const filters = { label: [`${MARK_LABEL}=${ending.mark}`] };
  for (const { Id } of await docker.listContainers({ all: true, filters, ...cleaningUp() })) {
    await stopContainer(docker.getContainer(Id), ending);
    await removeContainer(docker.getContainer(Id));
  }
}

/** Sends the container's stop signal, and waits out the grace time. Removal kills what is left. */
export async function stopContainer(container: Container, { graceMs, force }: StopRequest): Promise<void> {
  await container.stop({ t: Math.ceil(graceMs / 1000), abortSignal: force }).catch(() => {});
}

/** Removes its anonymous volumes too. Named ones stay. */
export async function removeContainer(container: Container): Promise<void> {
  try {
    await container.remove({ force: true, v: true, ...cleaningUp() });
  } catch (error) {
    // 409: someone else is removing it.
    if (statusOf(error) === 409)
      await container.wait({ condition: "removed", ...cleaningUp() }).catch(tolerating(404));
    else tolerating(404)(error);
  }
}

/** Ends what the notes of a dead process name. A note stays until that has worked. */
export async function cleanUpFromNotes(
  files: readonly string[],
  runSecrets: RunSecrets,
  graceMs: number,
): Promise<void> {
  const endOne = async (file: string): Promise<void> => {
    try {
      // Empty if the process died while writing it, and so before it had started anything.
      const sealed = readFileSync(file, "utf8");
      if (sealed !== "") await cleanUp(JSON.parse(runSecrets.unseal(JSON.parse(sealed)).text), graceMs);
      rmSync(file, { force: true });
    } catch (error) {
      throw new UserError(
        `What the run left in Docker could not be ended. ${runSecrets.secrets.mask(errorMessage(explainDockerError(error)))} If it is gone already, delete the files in ${dirname(file)}.`,
      );
    }
  };
  await Promise.all(files.map(endOne));
}

async function cleanUp({ engine, mark, inside }: CleanupNote, graceMs: number): Promise<void> {
  const docker = connectDocker(engine);
  const ending: StopRequest = { mark, graceMs, stopSignal: "SIGTERM", force: new AbortController().signal };
  if (!inside) return removeMarked(docker, ending);
  const container = docker.getContainer(inside.container);
  const found = await container.inspect(cleaningUp()).catch(tolerating(404));
  if (found?.State.Running) await endProcesses(container, inside.user, ending);
}

/**
 * Docker cannot signal an exec'd process, so a shell in the container does: given a signal, a mark and sessions, it
 * signals what bears the mark, is in such a session or descends from either, and prints the sessions that it met.
 * It goes by number, so that a shell gets the signal before the child that it waits for ends.
 */
const SIGNAL_SCRIPT = `
signal=$1 mark=$2 sessions=" $3 " table= found=" " grew=1
marked() {
  if command -v tr >/dev/null; then case $(tr '\\000' ' ' <"$1") in *"$mark"*) return 0 ;; esac; return 1; fi
  while IFS= read -r line || [ -n "$line" ]; do case $line in *"$mark"*) return 0 ;; esac; done <"$1"
  return 1
}
for folder in /proc/[1-9] /proc/[1-9]? /proc/[1-9]?? /proc/[1-9]??? /proc/[1-9]???? /proc/[1-9]?????*; do
  read -r stat <"$folder/stat" || continue
  set -- \${stat##*) }
  [ "$1" != Z ] && [ "$4" -gt 1 ] || continue
  table="$table \${folder#/proc/}:$2:$4"
  if marked "$folder/environ"; then sessions="$sessions$4 "; fi
done
while [ "$grew" ]; do
  grew=
  for row in $table; do
    pid=\${row%%:*} parent=\${row#*:} session=\${row##*:}
    case $found in *" $pid "*) continue ;; *" \${parent%:*} "*) sessions="$sessions$session " ;; esac
    case $sessions in *" $session "*) found="$found$pid " grew=1; echo "$session" ;; esac
  done
done
kill -"$signal" $found
exit 0`;

/**
 * Ends a step's processes in a container that stays, and tells whether it could. The script runs as the step's
 * user, since in a container even root cannot read the environment of another's process.
 */
export async function endProcesses(
  container: Container,
  user: string | undefined,
  stopping: StopRequest,
  exec?: Exec,
): Promise<boolean> {
  const leader = exec && (await localProcess(container, exec));
  let sessions = leader ? [leader.inside] : [];
  const send = async (signal: string): Promise<boolean | undefined> => {
    const words = [signal, `${MARK_VARIABLE}=${stopping.mark}`, sessions.join(" ")];
    const output = await runHelper(container, ["/bin/sh", "-c", SIGNAL_SCRIPT, "sh", ...words], user);
    sessions = [...new Set(output?.match(/\d+/g) ?? [])];
    return output === undefined ? undefined : sessions.length > 0;
  };
  let remain = await send(stopping.stopSignal.replace(/^SIG/, ""));
  const killAt = Date.now() + stopping.graceMs;
  while (remain && Date.now() < killAt && !stopping.force.aborted) {
    await sleep(POLL_MS);
    remain = await send("0");
  }
  for (let round = 0; remain && round < KILL_ROUNDS; round++) remain = await send("KILL");
  // A container with no shell can still be reached from the host, given the right to signal its processes.
  if (remain === undefined && leader)
    await terminate({ ...stopping, leaders: [leader.outside], signal: stopping.stopSignal });
  return !remain;
}

/** The process's ids here and in the container, if the engine is on this machine. This finds one that has dropped its mark. */
async function localProcess(
  container: Container,
  exec: Exec,
): Promise<{ outside: number; inside: string } | undefined> {
  try {
    const { Pid, ContainerID = container.id, Running } = await exec.inspect(cleaningUp());
    if (!Running || !readFileSync(`/proc/${Pid}/cgroup`, "latin1").includes(ContainerID)) return undefined;
    const inside = /^NSpid:.*\s(\d+)$/m.exec(readFileSync(`/proc/${Pid}/status`, "latin1"))?.[1];
    return inside === undefined ? undefined : { outside: Pid, inside };
  } catch {
    return undefined;
  }
}

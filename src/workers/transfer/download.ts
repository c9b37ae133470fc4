// Copies a run's files from the store to this machine, and deletes such working copies once they are old.

import { existsSync, lstatSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { readdir, rm, stat, utimes, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Host } from "../../runtime/host.ts";
import { type FileStore, isPlainPath, type StoredFile } from "../../store/files.ts";
import { homeId } from "../../store/place.ts";
import { runKind } from "../../store/run-kinds.ts";
import { RunState } from "../../store/run-state.ts";
import { signatureOf } from "./upload.ts";

/** Has an empty file for each run whose folder is only a working copy. Other folders are never swept. */
const NOTES = ".copies";
const HOUR_MS = 60 * 60 * 1000;
const KEPT_MS = 24 * HOUR_MS;

const sweptAt = new Map<string, number>();

export async function fetchChildLogs({ store, runsFolder }: Host, state: RunState): Promise<void> {
  const { prepared, status, started, runId } = state;
  if (
    !store.files ||
    !prepared?.place ||
    (status === "succeeded" && !runKind(started.trigger).sharesParentDag)
  )
    return;
  if (prepared.place.home === homeId(runsFolder) && existsSync(prepared.logFolder)) return;
  const folder = join(runsFolder, runId, "copied-logs");
  markWorkingCopy(runsFolder, runId);
  await fetchLogs(store.files, state, folder);
  state.moveLogs(folder);
}

/** Writes the logs that steps can refer to into `folder`. Gives the names of those that were stored only in part. */
export async function fetchLogs(files: FileStore, state: RunState, folder: string): Promise<string[]> {
  const stored = new Map((await files.list(state.runId, "log")).map((file) => [file.path, file]));
  const paths = [...state.steps.values()].flatMap(({ stdoutFile, stderrFile, pushBack }) =>
    [stdoutFile, stderrFile, pushBack?.stdoutFile].flatMap((path) => path ?? []),
  );
  const names = [...new Set(paths.map((path) => basename(path)))];
  mkdirSync(folder, { recursive: true });
  for (const name of names) await fetchFile(files, state.runId, stored.get(name), join(folder, name));
  return names.filter((name) => stored.get(name)?.cut);
}

/** Gives the signature of each file as it was written. */
export async function fetchArtifacts(
  files: FileStore,
  runId: string,
  folder: string,
): Promise<Map<string, string>> {
  const signatures = new Map<string, string>();
  for (const file of await files.list(runId, "artifact")) {
    if (!isPlainPath(file.path)) continue;
    const path = join(folder, file.path);
    mkdirSync(dirname(path), { recursive: true });
    await fetchFile(files, runId, file, path);
    await utimes(path, new Date(), new Date(file.modifiedAt));
    signatures.set(file.path, signatureOf(lstatSync(path)));
  }
  return signatures;
}

/** An empty log was never stored. Whatever is at the path goes first, since it may be a link. */
function fetchFile(
  files: FileStore,
  runId: string,
  file: StoredFile | undefined,
  path: string,
): Promise<void> {
  rmSync(path, { force: true });
  const content = file ? files.read(runId, file) : "";
  return writeFile(path, content, { flag: "wx", mode: file?.executable ? 0o777 : 0o666 });
}

export function markWorkingCopy(runsFolder: string, runId: string): void {
  mkdirSync(join(runsFolder, NOTES), { recursive: true });
  writeFileSync(join(runsFolder, NOTES, runId), "");
}

/** Runs beside the work. What it fails to delete, the next sweep tries again. */
export function sweepNowAndThen(host: Host): void {
  if (Date.now() - (sweptAt.get(host.runsFolder) ?? 0) < HOUR_MS) return;
  sweptAt.set(host.runsFolder, Date.now());
  sweep(host).catch(() => {});
}

async function sweep({ runsFolder, store }: Host): Promise<void> {
  const limit = Date.now() - KEPT_MS;
  const hasEnded = async (runId: string): Promise<boolean> => {
    const entries = await store.read(runId);
    if (entries.length === 0) return true;
    const { started, finishedAt = Date.now() } = new RunState(runId, entries);
    // A child's files are needed for as long as the run above it may go on.
    return started.rootRunId === runId ? finishedAt < limit : hasEnded(started.rootRunId);
  };
  for (const runId of await readdir(join(runsFolder, NOTES))) {
    const note = join(runsFolder, NOTES, runId);
    const isOld = async (): Promise<boolean> => (await stat(note)).mtimeMs < limit;
    try {
      // It may have been taken up here while the store was asked.
      if (!((await isOld()) && (await hasEnded(runId)) && (await isOld()))) continue;
      await rm(join(runsFolder, runId), { recursive: true, force: true });
      await rm(note);
    } catch {
      // One folder that cannot be deleted must not keep the rest.
    }
  }
}

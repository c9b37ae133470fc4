import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { ensureFolder } from "../../base/folders.ts";
import { isWithin } from "../../base/is-within.ts";
import type { FileTransfer, Host, TransferredRun } from "../../runtime/host.ts";
import type { FileStore } from "../../store/files.ts";
import { homeId, type RunPlace } from "../../store/place.ts";
import { runKind } from "../../store/run-kinds.ts";
import type { RunState } from "../../store/run-state.ts";
import { fetchArtifacts, fetchLogs, markWorkingCopy, sweepNowAndThen } from "./download.ts";
import { ArtifactCopies, likenessOf, RunUploader, UploadBatch } from "./upload.ts";

const STAMP = ".run.json";

interface Stamp {
  readonly startedAt: number;
  readonly folders: readonly string[];
}

type Folders = Parameters<FileTransfer["start"]>[0];

/** Sets a run of a shared store up on this machine, with the files that it had wherever it was before. */
export class RunTransfer implements FileTransfer {
  readonly place: RunPlace;
  readonly #run: TransferredRun;
  readonly #files: FileStore;
  readonly #earlier: RunState["prepared"];
  /** The earlier folders that are on this machine and have not been deleted. */
  readonly #intact: readonly string[];

  constructor(host: Host, run: TransferredRun, files: FileStore) {
    const { state } = run.journal;
    this.#run = run;
    this.#files = files;
    this.place = locateRun(host, run);
    this.#earlier = state.prepared;
    clearReusedId(this.place.folder, state);
    const earlier = state.prepared?.place?.home === this.place.home ? state.prepared : undefined;
    this.#intact = earlier ? [earlier.logFolder, earlier.artifactsFolder].filter(existsSync) : [];
    // It is recorded with the set-up, whose own commands already need it.
    state.place = this.place;
    if (this.place.freshFolder === undefined) return;
    markWorkingCopy(host.runsFolder, state.runId);
    sweepNowAndThen(host);
    ensureFolder(this.place.freshFolder, "--home");
    ensureFolder(this.place.workingDir, "working_dir");
  }

  get hasStayed(): boolean {
    const before = this.#earlier?.place;
    return before?.home === this.place.home && before.freshFolder === this.place.freshFolder;
  }

  /** A relative path cannot leave a fresh folder, around which there are only other runs. */
  resolve(path: string): string | undefined {
    const { freshFolder } = this.place;
    return freshFolder && resolve(isAbsolute(path) ? path : join(freshFolder, resolve(sep, path)));
  }

  sharedWorkingDir(): string | undefined {
    const earlier = this.#earlier;
    const isShared = earlier?.place && !isInHome(earlier.place, earlier.workingDir);
    return isShared && existsSync(earlier.workingDir) ? earlier.workingDir : undefined;
  }

  async start({ logFolder, artifactsFolder }: Folders): Promise<string[]> {
    const { journal, inherited, parent } = this.#run;
    const newUpload = (): UploadBatch => new UploadBatch(this.#files, journal.state);
    stamp(this.place.folder, journal.state, inherited ? [] : [logFolder, artifactsFolder]);
    const warnings = this.#lacks("logFolder", logFolder) ? await this.#fetchLogs(logFolder) : [];
    const above = inherited && parent?.journal.uploader;
    const artifacts =
      above instanceof RunUploader
        ? above.artifacts
        : new ArtifactCopies(artifactsFolder, await this.#storedArtifacts(artifactsFolder), newUpload);
    journal.uploader = new RunUploader(artifacts, newUpload);
    return warnings;
  }

  #lacks(kind: keyof Folders, folder: string): boolean {
    return this.#earlier !== undefined && !(this.#earlier[kind] === folder && this.#intact.includes(folder));
  }

  async #fetchLogs(folder: string): Promise<string[]> {
    const { state } = this.#run.journal;
    // A folder that machines share has the whole logs already.
    const paths = [...state.steps.values()].flatMap(({ stdoutFile }) => stdoutFile ?? []);
    if (!isInHome(this.place, folder) && paths.every((path) => existsSync(join(folder, basename(path)))))
      return [];
    return (await fetchLogs(this.#files, state, folder)).map((name) => {
      // A step that read it would take a part for the whole.
      rmSync(join(folder, name));
      return `The log ${name} was too long to be stored whole, so steps on this machine cannot read it.`;
    });
  }

  async #storedArtifacts(folder: string): Promise<Map<string, string>> {
    const { runId } = this.#run.journal.state;
    if (!this.#earlier) return new Map();
    if (!this.#lacks("artifactsFolder", folder))
      return new Map(
        (await this.#files.list(runId, "artifact")).map((file) => [file.path, likenessOf(file)]),
      );
    // What is left of an earlier attempt here may since have been deleted elsewhere.
    if (isInHome(this.place, folder)) rmSync(folder, { recursive: true, force: true });
    return fetchArtifacts(this.#files, runId, ensureFolder(folder, "artifacts.dir"));
  }
}

/** Where this process keeps a run's files. */
function locateRun({ runsFolder }: Host, run: TransferredRun): RunPlace {
  const { state } = run.journal;
  const { started, runId } = state;
  const home = homeId(runsFolder);
  const folder = join(runsFolder, runId);
  const above = run.parent?.journal.state.place;
  const isWhereItBegan =
    started.folder === folder && started.source.origin?.home === home && !state.place?.freshFolder;
  if (isWhereItBegan && (above ? !above.freshFolder : state.worker === undefined))
    return { home, folder, workingDir: started.defaultWorkingDir };
  // Runs in one process share it, as they would share their files' folder.
  const freshFolder = above?.freshFolder ?? join(folder, "work");
  const workingDir = (runKind(started.trigger).isToolCall && callersFolder(run, home)) || freshFolder;
  return { home, folder, workingDir, freshFolder, carrier: above?.carrier ?? `${runId} ${state.losses}` };
}

/** The working folder of the step that called a tool, if that step runs in this process. */
function callersFolder({ parent, journal: { state } }: TransferredRun, home: string): string | undefined {
  if (!parent) return undefined;
  const { place } = state;
  if (state.attempt === 1) return state.started.defaultWorkingDir;
  const { prepared, place: above } = parent.journal.state;
  if (!place?.freshFolder || !above?.freshFolder) return prepared?.workingDir;
  if (place.home === home || !isWithin(place.workingDir, place.freshFolder)) return place.workingDir;
  return join(above.freshFolder, relative(place.freshFolder, place.workingDir));
}

/** Whether it lies among the runs' folders of that place's home. */
function isInHome({ folder }: RunPlace, path: string): boolean {
  return isWithin(path, dirname(folder));
}

/** Says which run a folder belongs to, and where else that run has files. */
function stamp(folder: string, { started }: RunState, folders: readonly string[]): void {
  writeFileSync(join(folder, STAMP), JSON.stringify({ startedAt: started.at, folders } satisfies Stamp));
}

/** A run that was deleted from another machine leaves its files here, and its id may be used again. */
function clearReusedId(folder: string, { runId, started }: RunState): void {
  const found = readStamp(folder);
  if (!found || found.startedAt === started.at) return;
  for (const path of [...found.folders, folder])
    if (path.split(sep).slice(-2).includes(runId)) rmSync(path, { recursive: true, force: true });
}

function readStamp(folder: string): Stamp | undefined {
  try {
    return JSON.parse(readFileSync(join(folder, STAMP), "utf8")) as Stamp;
  } catch {
    return undefined;
  }
}

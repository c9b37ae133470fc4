import { once } from "node:events";
import { dirname, join, relative, sep } from "node:path";
import { interruption, pause } from "../base/async.ts";
import { oneLine } from "../base/display-text.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import { dagFilesIn, isFolder } from "../dag-library/dag-files.ts";
import type { DagLibrary } from "../dag-library/library.ts";
import type { History } from "../history/history.ts";
import type { LoadedDag, RunListener } from "../runtime/host.ts";
import type { RunControls } from "../runtime/runner.ts";
import type { StateStore } from "../store/store.ts";
import type {
  PastRun,
  RunQuery,
  ScheduledDag,
  ScheduleLog,
  SchedulerDeps,
  SlotRun,
} from "./dag-scheduler.ts";
import { logRun } from "./queued-runs.ts";
import type { Queues } from "./queues.ts";
import { type FolderDags, Scheduler } from "./scheduler.ts";
import { formatInZone } from "./time-zone.ts";

const TICK_MS = 1000;
/** Divides a minute, so the folder is read just before each slot is decided on. */
const LOOK_MS = 5000;

const NEVER = new AbortController().signal;

interface SchedulerControls extends Pick<RunControls, "stop" | "force"> {
  readonly log: (line: string) => void;
  /** Logs only trouble. */
  readonly quiet?: boolean;
}

/** What a scheduler process uses of the engine. */
interface SchedulerEngine {
  readonly library: DagLibrary;
  readonly history: History;
  readonly state: StateStore;
  readonly queues: Queues;
  stop(runId: string, options: { gently: boolean }): Promise<unknown>;
}

/** Fires the DAG folder's schedules and runs what is queued, until `stop`. */
export async function runScheduler(
  engine: SchedulerEngine,
  settings: Settings,
  { stop = NEVER, force = NEVER, log, quiet }: SchedulerControls,
): Promise<void> {
  const { timezone, dagsFolder, configFile } = settings;
  const say: ScheduleLog = (line, trouble) => {
    if (trouble || !quiet) log(`${formatInZone(Date.now(), timezone)} ${oneLine(line, 1000)}`);
  };
  const zone = timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  say(`Scheduling the DAGs in ${dagsFolder}, in time zone ${zone}.`);
  if (!isFolder(dagsFolder))
    say(`There is no folder ${dagsFolder} yet. Create it, or choose another with --dags.`, true);
  engine.library.followDefaultBase(join(dirname(configFile), "base.yaml"));

  const scheduler = new Scheduler(new EngineSchedulerDeps(engine, timezone, say));
  const look = folderWatcher(engine, scheduler, say);
  const ending = interruption([stop, force]);
  const tick = (): void => {
    if (ending.signal.aborted) return;
    look();
    void scheduler.tick();
  };
  const onEvent: RunListener = (event, state) => {
    if (state.started.parentRunId !== undefined) return;
    logRun(say, event, state);
    // The next missed slot need not wait for the second to pass.
    if (event.type === "run.finished") setImmediate(tick);
  };

  tick();
  const ticking = everySecond(tick, ending.signal);
  try {
    await engine.queues.drain({ stop, force, onEvent, warn: (text) => say(text, true) });
  } finally {
    ending.controller.abort();
    ending.dispose();
    await ticking;
    // A stop slot may be waiting for a run in another process.
    if (!force.aborted) await Promise.race([scheduler.idle(), once(force, "abort")]);
  }
  say("The scheduler has stopped.");
}

/** Short waits, because a timer knows nothing of sleep or of a clock being set. */
async function everySecond(tick: () => void, stop: AbortSignal): Promise<void> {
  while (!stop.aborted) {
    await pause(TICK_MS - (Date.now() % TICK_MS), stop);
    tick();
  }
}

/** Reads the folder when that is due. While it cannot be read, the DAGs stay as they were. */
function folderWatcher(engine: SchedulerEngine, scheduler: Scheduler, say: ScheduleLog): () => void {
  let period: number | undefined;
  let trouble: string | undefined;
  return () => {
    const current = Math.floor(Date.now() / LOOK_MS);
    if (current === period) return;
    period = current;
    try {
      scheduler.look(readFolder(engine.library));
      trouble = undefined;
    } catch (error) {
      const message = errorMessage(error);
      if (message !== trouble) say(`Changes to the DAGs are not being picked up: ${message}`, true);
      trouble = message;
    }
  };
}

/** The real clock, store and runs. */
export class EngineSchedulerDeps implements SchedulerDeps {
  readonly state: StateStore;
  readonly timezone: string | undefined;
  readonly log: ScheduleLog;
  readonly #engine: SchedulerEngine;

  constructor(engine: SchedulerEngine, timezone: string | undefined, log: ScheduleLog) {
    this.#engine = engine;
    this.state = engine.state;
    this.timezone = timezone;
    this.log = log;
  }

  now(): number {
    return Date.now();
  }

  async runs({ key, loaded }: ScheduledDag, query: RunQuery): Promise<PastRun[]> {
    const { history, library } = this.#engine;
    const { name } = loaded.dag;
    // Files in different subfolders can share a name, and another machine has the folder somewhere else.
    const isOwn = (path: string): boolean =>
      path.startsWith(library.folder + sep) ? path === loaded.file.path : path.endsWith(`/${key}`);
    return (await history.states({ ...query, dag: name }))
      .filter(({ started }) => started.dag === name && isOwn(started.source.path))
      .map(({ runId, started, finishedAt, lost }) => ({
        runId,
        startedAt: started.at,
        topLevel: started.parentRunId === undefined,
        lostAt: lost ? finishedAt : undefined,
        scheduledAt: started.scheduledAt,
      }));
  }

  async hasRun(runId: string): Promise<boolean> {
    return (await this.#engine.history.entries(runId)).length > 0;
  }

  async enqueue({ loaded }: ScheduledDag, run: SlotRun): Promise<void> {
    await this.#engine.queues.add({ loaded, params: { entries: [] }, ...run });
  }

  async stop(runId: string): Promise<void> {
    await this.#engine.stop(runId, { gently: true });
  }
}

/** Throws when no file could be judged: the folder or the base config cannot be read. */
export function readFolder(library: DagLibrary): FolderDags {
  const { folder } = library;
  library.loadOptions(folder);
  const keyOf = (path: string): string => relative(folder, path).replaceAll(sep, "/");
  return new Map(dagFilesIn(folder).map((path) => [keyOf(path), load(library, path)]));
}

function load(library: DagLibrary, path: string): LoadedDag | { problem: string } {
  try {
    return library.open(path);
  } catch (error) {
    const message = errorMessage(error);
    return { problem: error instanceof UserError ? (message.split("\n")[0] ?? "") : message };
  }
}

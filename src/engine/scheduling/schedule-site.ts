import { relative, sep } from "node:path";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { dagFilesIn } from "../../dag-library/dag-files.ts";
import type { Library } from "../../dag-library/library.ts";
import type { Folder } from "../../dispatch/schedule/scheduler.ts";
import type {
  PastRun,
  RunQuery,
  ScheduledDag,
  ScheduleLog,
  ScheduleSite,
  SlotRun,
} from "../../dispatch/schedule/site.ts";
import type { History } from "../../history/history.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import type { StateStore } from "../../store/state.ts";
import type { Queues } from "./queues.ts";

/** What a scheduler process uses of the engine. */
export interface SchedulerEngine {
  readonly library: Library;
  readonly history: History;
  readonly state: StateStore;
  readonly queues: Queues;
  stop(runId: string, options: { gently: boolean }): Promise<unknown>;
}

/** The engine, as the scheduler sees it. */
export class EngineSite implements ScheduleSite {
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
export function readFolder(library: Library): Folder {
  const { folder } = library;
  library.loadOptions(folder);
  const keyOf = (path: string): string => relative(folder, path).replaceAll(sep, "/");
  return new Map(dagFilesIn(folder).map((path) => [keyOf(path), load(library, path)]));
}

function load(library: Library, path: string): LoadedDag | { problem: string } {
  try {
    return library.open(path);
  } catch (error) {
    const message = errorMessage(error);
    return { problem: error instanceof UserError ? (message.split("\n")[0] ?? "") : message };
  }
}

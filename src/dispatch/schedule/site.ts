import type { LoadedDag } from "../../runtime/host.ts";
import type { RunStatus } from "../../store/events.ts";
import type { StateCondition, StateStore } from "../../store/state.ts";
import type { ActiveRun } from "./situation.ts";

export interface ScheduledDag {
  /** The file's path within the DAG folder. */
  readonly key: string;
  readonly loaded: LoadedDag;
}

export interface PastRun extends ActiveRun {
  /** When its process was found to have died, if that is how it ended. */
  readonly lostAt: number | undefined;
  /** The slot that started it, if one did. */
  readonly scheduledAt: number | undefined;
}

export interface RunQuery {
  readonly statuses?: readonly RunStatus[];
  readonly topLevel?: boolean;
  /** Bounds on the start time. */
  readonly from?: number;
  readonly to?: number;
  readonly limit?: number;
}

export interface SlotRun {
  readonly runId: string;
  readonly trigger: "schedule" | "catchup";
  readonly scheduledAt: number;
  readonly onlyIf: StateCondition;
}

/** `trouble` marks a line that someone may have to act on. */
export type ScheduleLog = (line: string, trouble?: boolean) => void;

/** What the scheduler needs of the world. */
export interface ScheduleSite {
  readonly state: StateStore;
  /** For entries that name no zone. Undefined for the machine's. */
  readonly timezone: string | undefined;
  now(): number;
  readonly log: ScheduleLog;
  /** Newest first. */
  runs(dag: ScheduledDag, query: RunQuery): Promise<PastRun[]>;
  hasRun(runId: string): Promise<boolean>;
  /** Throws `JournalConflict` for an id in use, or an `onlyIf` that does not hold. */
  enqueue(dag: ScheduledDag, run: SlotRun): Promise<void>;
  /** Returns once the run, which was running or queued, has ended. Never kills one that is cleaning up. */
  stop(runId: string): Promise<void>;
}

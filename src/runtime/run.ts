import type { Budget } from "../conversation/budget.ts";
import type { ConversationSink } from "../conversation/events.ts";
import type { Entry } from "../store/events.ts";
import type { Scope } from "../values/scope.ts";
import type { ChildRequest, ChildRun, Executors } from "./executor.ts";
import type { Host, LoadedDag, RunListener } from "./host.ts";
import type { Journal } from "./journal.ts";
import type { NestingGuard } from "./nesting.ts";
import type { Resources } from "./resources.ts";
import type { SecretKeeper } from "./setup/secret-keeper.ts";

/** What a top-level run shares with all the runs beneath it. */
export interface Family {
  readonly host: Host;
  readonly executors: Executors;
  readonly keeper: SecretKeeper;
  readonly rootName: string;
  /** The host variables that every process gets. */
  readonly allowedVariables: Readonly<Record<string, string>>;
  readonly listener: RunListener | undefined;
  readonly ask: ConversationSink["ask"];
  /** The runs in progress, by id. */
  readonly stops: Map<string, AbortController>;
  readonly nesting: NestingGuard;
  /** The run that has just been answered and those above it, until each goes on. Other waiting runs are left as they are. */
  readonly answered: Set<string>;
  /** Aborted by a second request to stop: nothing is waited for, and handlers are cut short too. */
  readonly force: AbortSignal;
}

/** A run in progress. */
export interface Run {
  readonly family: Family;
  readonly loaded: LoadedDag;
  readonly journal: Journal;
  /** 0 for a top-level run. */
  readonly depth: number;
  /** Absent at the top, and where the parent is in another process. */
  readonly parent?: Run;
  /** The callers that are in other processes. */
  readonly above?: readonly string[];
  /** Set when the attempt was begun by another process. */
  readonly history?: Course;
  /** What its conversations spend from, besides their own budgets. */
  readonly budgets: readonly Budget[];
  /** Set for a run that is a part of its parent, such as a foreach item. */
  readonly inherited?: RunSetup;
  runChild(step: string, request: ChildRequest, setup: RunSetup, signal: AbortSignal): Promise<ChildRun>;
  stopWaitingChild(runId: string): Promise<void>;
}

/** What a run was in the middle of, for a process that was not there when the attempt began. */
export interface Course {
  /** What began the attempt, unless it is the first. A takeover does not count. */
  readonly resumed?: Extract<Entry, { type: "run.resumed" }>;
  readonly takenOver: boolean;
  /** The attempt has got past the DAG's preconditions. */
  readonly begun: boolean;
}

/** What is worked out before the first step. */
export interface RunSetup {
  readonly scope: Scope;
  /** Every step of the run can see outside text. */
  readonly outside: boolean;
  readonly workingDir: string;
  readonly logFolder: string;
  readonly artifactsFolder: string;
  readonly resources: Resources;
  readonly defaultShell: readonly string[];
  /** For a run that is a part of another, the set-up of that other. */
  readonly whole?: RunSetup;
  /** Finds host variables, and the provider keys of dotenv files. */
  hostVariable(name: string): string | undefined;
}

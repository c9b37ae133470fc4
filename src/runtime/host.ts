import type { JsonObject } from "../base/json.ts";
import type { ReplyDelta } from "../conversation/events.ts";
import type { Tool } from "../conversation/tool.ts";
import type { Dag, DagFile } from "../dag/dag.ts";
import type { Entry } from "../store/events.ts";
import type { RunState, StepState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";
import type { Scope } from "../values/scope.ts";
import type { Secrets } from "../values/secrets.ts";
import type { Definitions } from "./definitions.ts";
import type { WorkerLease, Workers } from "./remote/workers.ts";

export interface SourceText {
  readonly path: string;
  readonly text: string;
}

/** One document of a file, with everything that it was loaded from. */
export interface LoadedDag {
  readonly dag: Dag;
  readonly file: DagFile;
  readonly base?: SourceText;
  /** What came with its run, which wins over the DAG folder. */
  readonly definitions?: Definitions;
}

export interface DagFinder {
  readonly folder: string;
  /** Looks in `from`'s file, then in the DAG folder. Throws a `UserError` if it is absent or does not load. */
  find(name: string, from: LoadedDag): LoadedDag;
  /** Every name that `find` would accept, but for `from`'s own. Those that `glob` cannot mean may be left out. */
  names(from: LoadedDag, glob?: string): string[];
  /** Loads text that a run kept. */
  restore(source: SourceText, base: SourceText | undefined, definitions?: Definitions): DagFile;
}

export type LiveEvent =
  Entry | { readonly type: "reply.delta"; readonly step: string; readonly delta: ReplyDelta };

/** Sees each event once it is stored and applied to `state`, for a run and for its children. */
export type RunListener = (event: LiveEvent, state: RunState) => void;

/** The end of a run or a step, or a run's pause, that the DAG asks to have told. */
export interface Notice {
  readonly event: "success" | "failure" | "wait";
  readonly status: string;
  readonly error?: string;
  /** Set when it is about one step. */
  readonly step?: StepState;
  readonly state: RunState;
  readonly loaded: LoadedDag;
  readonly scope: Scope;
  readonly workingDir: string;
  readonly secrets: Secrets;
  readonly signal: AbortSignal;
  hostVariable(name: string): string | undefined;
}

/** The embedding program's functions as tools, by name. One that ignores a stop is left after `graceMs`. */
export type FunctionTools = ReadonlyMap<string, (graceMs: number) => Tool>;

/** What the runtime needs from the program around it. */
export interface Host {
  readonly store: Store;
  readonly dags: DagFinder;
  readonly runsFolder: string;
  /** Absolute. They serve a DAG that names no such folder of its own. */
  readonly logDir?: string;
  readonly artifactsDir?: string;
  readonly functions?: FunctionTools;
  readonly variables: Readonly<Record<string, string | undefined>>;
  /** Host variables that steps get beyond the built-in list. */
  readonly passthrough: { readonly names: readonly string[]; readonly prefixes: readonly string[] };
  /** The config file's `llm` block. */
  readonly defaultLlm?: JsonObject;
  readonly workers?: Workers;
  /** Set on a worker, whose every run has a host of its own. */
  readonly lease?: WorkerLease;
  /** What it throws becomes a warning, and leaves the run's status as it is. */
  notify?(notice: Notice): Promise<void>;
}

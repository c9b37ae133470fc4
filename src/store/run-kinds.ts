import { UserError } from "../base/user-error.ts";
import type { Trigger } from "./events.ts";

/** What a user can do to a run that exists, each with the word that a refusal uses for it. */
const ACTION_WORDS = {
  retry: "retry",
  retryStep: "retry by step",
  restart: "restart",
  export: "export or replay",
  decide: "answer from here",
  stopWaiting: "stop",
  remove: "rm",
} as const;

type RunAction = keyof typeof ACTION_WORDS;

interface Run {
  readonly runId: string;
  readonly started: { readonly trigger: Trigger; readonly rootRunId: string };
}

type Refusal = (run: Run, actionWord: string) => UserError;

/** Every field is required, so that a new kind cannot take a default unnoticed. */
interface RunKind {
  /** `decide` is checked on the top-level run. */
  readonly allows: Readonly<Record<RunAction, true | Refusal>>;
  /** It counts against a queue, and its DAG's `retry_policy` may queue it again. */
  readonly usesQueue: boolean;
  /** Whoever queues it is at hand to hear of bad parameters. Otherwise the run fails of them, where history shows it. */
  readonly checkedWhenQueued: boolean;
  /** False where it needs executors or a scope that only the process which started it has. */
  readonly canRunOnWorker: boolean;
  /** `hist_retention_runs` does not count the runs that have this label. */
  readonly uncountedLabel: string | undefined;
  /** The list of the web pages that it belongs to. */
  readonly listedUnder: "runs" | "chats" | "calls";
  /** It is one step that calls a tool as its child run. The DAG that it stores is the tool's. */
  readonly wrapsTool: boolean;
  /** A model called it. It works in its caller's folder, and its caller reports how it ended. */
  readonly isToolCall: boolean;
  /** It runs some of its parent's steps, and has no file, parameters, handlers or artifacts of its own. */
  readonly sharesParentDag: boolean;
}

const TOP_LEVEL: RunKind = {
  allows: {
    retry: true,
    retryStep: true,
    restart: true,
    export: true,
    decide: true,
    stopWaiting: true,
    remove: true,
  },
  usesQueue: true,
  checkedWhenQueued: false,
  canRunOnWorker: true,
  uncountedLabel: undefined,
  listedUnder: "runs",
  wrapsTool: false,
  isToolCall: false,
  sharesParentDag: false,
};

const ON_REQUEST: RunKind = { ...TOP_LEVEL, checkedWhenQueued: true };

/** Part of something under way in one process: a chat, a client's call or a replay. */
const IN_PROCESS: RunKind = { ...TOP_LEVEL, usesQueue: false, canRunOnWorker: false };

const CHILD: RunKind = {
  ...TOP_LEVEL,
  allows: refusing(refuseChild, "retry", "retryStep", "restart", "stopWaiting", "remove"),
  usesQueue: false,
};

/** What each kind of run allows and how it is treated. A run's kind is the trigger in its `run.started` event. */
export const RUN_KINDS = {
  manual: ON_REQUEST,
  api: ON_REQUEST,
  enqueue: ON_REQUEST,
  schedule: TOP_LEVEL,
  catchup: TOP_LEVEL,
  webhook: TOP_LEVEL,
  chat: {
    ...IN_PROCESS,
    allows: refusing(refuseChat, "retry", "retryStep", "restart", "export", "decide"),
    listedUnder: "chats",
  },
  call: {
    ...IN_PROCESS,
    allows: refusing(refuseCall, "retryStep", "restart", "export"),
    listedUnder: "calls",
    wrapsTool: true,
  },
  replay: {
    ...IN_PROCESS,
    allows: refusing(refuseReplay, "retry", "retryStep", "restart"),
    uncountedLabel: "replay",
  },
  child: CHILD,
  tool: { ...CHILD, isToolCall: true },
  foreach: { ...CHILD, canRunOnWorker: false, sharesParentDag: true },
} satisfies Record<Trigger, RunKind>;

export function runKind(trigger: Trigger): RunKind {
  // A later version that shares the store may have written a trigger which this one does not know.
  return RUN_KINDS[trigger] ?? { ...TOP_LEVEL, usesQueue: false };
}

/** Throws the refusal of the run's kind, unless that allows the action. */
export function checkAllowed(run: Run, action: RunAction): void {
  const rule = runKind(run.started.trigger).allows[action];
  if (rule !== true) throw rule(run, ACTION_WORDS[action]);
}

function refusing(refusal: Refusal, ...actions: RunAction[]): RunKind["allows"] {
  return { ...TOP_LEVEL.allows, ...Object.fromEntries(actions.map((action) => [action, refusal])) };
}

function refuseChild({ runId, started }: Run, action: string): UserError {
  return new UserError(`Run ${runId} is a part of run ${started.rootRunId}.`, {
    command: `Use "dagwright ${action} --run-id ${started.rootRunId}".`,
    request: `That is the run to ${action}.`,
  });
}

/** A person allowed each of its calls, in a folder as it was then. Nothing but the chat may go on with it. */
function refuseChat({ runId }: Run, action: string): UserError {
  return new UserError(`Run ${runId} is a chat, so there is nothing to ${action}.`, {
    command: `Go on with "dagwright chat --resume ${runId}", or read it with "dagwright transcript --run-id ${runId}".`,
    request: "Resume the chat at a terminal.",
  });
}

function refuseCall({ runId }: Run, action: string): UserError {
  return new UserError(`Run ${runId} is one call of a tool, so there is nothing to ${action}.`, {
    command: 'Have the client call it again, or run the DAG with "dagwright start".',
    request: "Have the client call it again, or start a run of the DAG.",
  });
}

/** Its stored text is the whole DAG, so going on with it would ask a real model and run every step. */
function refuseReplay({ runId }: Run, action: string): UserError {
  return new UserError(`Run ${runId} is a replay, so there is nothing to ${action}.`, {
    command: 'Use "dagwright replay" again, or name another run with --run-id.',
    request: "Choose another run.",
  });
}

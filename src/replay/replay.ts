import { basename, resolve } from "node:path";
import { isWithin } from "../base/is-within.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import { CONTROLLER_ACTION, type Step } from "../dag/step.ts";
import { dagFileAt } from "../dag-library/dag-files.ts";
import type { DagLibrary } from "../dag-library/library.ts";
import type { Executor } from "../runtime/executor.ts";
import type { Host, LoadedDag } from "../runtime/host.ts";
import { everyStep } from "../runtime/inspect-dag.ts";
import type { NewRun } from "../runtime/new-run.ts";
import type { RunControls } from "../runtime/runner.ts";
import type { GivenParams } from "../runtime/setup/params.ts";
import { declaredParams } from "../runtime/setup/params.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import { STEP_TYPES } from "../steps/catalog.ts";
import { RUN_KINDS } from "../store/run-kinds.ts";
import type { RunState } from "../store/run-state.ts";
import { StoreError } from "../store/store.ts";
import { Playback } from "./playback.ts";
import { Player } from "./player.ts";
import { everyCall, type RecordedConversation, type Recording } from "./recording.ts";
import { Relocations } from "./relocations.ts";
import { allMatch, type ReplayReport } from "./report.ts";

export interface ReplayRequest extends Pick<ReplayDeps, "folder" | "trusted"> {
  readonly recording: Recording;
  /** Tools whose recorded results are used. */
  readonly stubs: readonly string[];
  /** Takes the place of the first conversation's file. */
  readonly dag?: string;
}

/** A replay whose DAGs have all been found. Nothing runs before it is called. */
export type Replay = (controls: RunControls) => Promise<ReplayReport>;

/** Runs a DAG to its end, with these executors in place of the usual ones. */
type Launch = (run: NewRun, executors: Record<string, Executor>, controls: RunControls) => Promise<RunState>;

interface ReplayDeps {
  readonly host: Host;
  readonly library: DagLibrary;
  readonly relocations: Relocations;
  /** The folder that the recording's files are relative to. */
  readonly folder: string;
  /** It comes from this home's journal, not from a file that anyone may have written. */
  readonly trusted: boolean;
}

export async function prepareReplay(
  host: Host,
  library: DagLibrary,
  request: ReplayRequest,
  launch: Launch,
): Promise<Replay> {
  const { recording, folder, trusted } = request;
  const { conversations } = recording;
  const stubs = checkedStubs(request);
  const relocations = new Relocations(recording, host.runsFolder);
  const chosen = request.dag === undefined ? undefined : library.locate(request.dag);
  const planned: { run: NewRun; playback: Playback }[] = [];
  for (const recorded of conversations) {
    const file = recorded.file === conversations[0]?.file ? chosen : undefined;
    const run = await planReplayRun(recorded, file, { host, library, relocations, folder, trusted });
    planned.push({ run, playback: new Playback(recorded, relocations, stubs) });
  }
  return async (controls) => {
    for (const { run, playback } of planned)
      if (!controls.stop?.aborted)
        playback.error = await play(launch, run, new Player(playback, relocations), controls);
    const reports = planned.map(({ playback }) => playback.report());
    return { matches: allMatch(reports), recordedRunId: recording.runId, conversations: reports };
  };
}

/** Gives the reason, if the conversation was not played to its end. */
async function play(
  launch: Launch,
  run: NewRun,
  player: Player,
  controls: RunControls,
): Promise<string | undefined> {
  // No step may ask a real model, however far beneath a tool it is.
  const execute: Executor = (context) => player.execute(context);
  const chats = STEP_TYPES.filter(({ traits }) => traits.kind === "chat").map(({ action }) => action);
  const executors = Object.fromEntries([...chats, CONTROLLER_ACTION].map((action) => [action, execute]));
  try {
    const state = await launch(run, executors, controls);
    // An agent's step may have failed in the recording too, which is for its call to compare.
    return state.status === "partially_succeeded" ? undefined : state.error;
  } catch (error) {
    if (error instanceof StoreError || !(error instanceof UserError)) throw error;
    return error.message;
  }
}

/** A misspelled stub would let the tool that it was meant to hold back run. */
function checkedStubs({ recording, stubs }: ReplayRequest): Set<string> {
  const called = [...new Set(everyCall(recording.conversations).map(({ tool }) => tool))];
  const unknown = stubs.find((name) => !called.includes(name));
  if (unknown === undefined) return new Set(stubs);
  throw new UserError(
    `The recording has no call of "${unknown}" to stub.${didYouMean(unknown, called)} It calls ${called.join(", ") || "no tool"}.`,
  );
}

/** The run that replays a conversation: its step alone, from the file as it is now. */
async function planReplayRun(
  recorded: RecordedConversation,
  chosenFile: string | undefined,
  deps: ReplayDeps,
): Promise<NewRun> {
  const { host, library, relocations, folder, trusted } = deps;
  const path = chosenFile ?? findFile(recorded, deps);
  const opened = library.open(path);
  const { dags } = opened.file;
  const dag = dags.find(({ name }) => name === recorded.dag) ?? (recorded.document === 0 && dags[0]);
  if (!dag) throw new UserError(`${path} has no DAG "${recorded.dag}". Name the file that does with --dag.`);
  relocations.addFile(recorded, path);
  const loaded = { ...opened, dag: withOnlyStep(dag, findStep(dag, recorded, path), host) };
  const workingDir = recorded.workingDir && resolve(folder, relocations.relocate(recorded.workingDir));
  return {
    loaded,
    params: await paramsOf(recorded, loaded, deps),
    workingDir: workingDir && (trusted || isWithin(workingDir, folder)) ? workingDir : undefined,
    labels: [RUN_KINDS.replay.uncountedLabel],
    trigger: "replay",
  };
}

function findFile(
  { project, file, dag }: RecordedConversation,
  { library, folder, trusted }: ReplayDeps,
): string {
  const near = (trusted ? dagFileAt(resolve(project, file)) : undefined) ?? dagFileAt(resolve(folder, file));
  const path = near ?? dagFileAt(resolve(library.folder, basename(file)));
  try {
    return path ?? library.locate(basename(dag));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(
      `The recorded DAG "${dag}" is neither at ${file} nor in ${library.folder}. Name its file with --dag.`,
    );
  }
}

function findStep(dag: Dag, { within, step: name }: RecordedConversation, path: string): Step {
  let steps: readonly Step[] = [...dag.steps, ...Object.values({ ...dag.baseHandlers, ...dag.handlers })];
  for (const loop of within) steps = steps.find((step) => step.name === loop)?.foreach?.steps ?? [];
  const chats = steps.filter(({ action, traits }) => traits.kind === "chat" || action === CONTROLLER_ACTION);
  const step = chats.find((chat) => chat.name === name) ?? chats.find(({ id }) => id === name);
  if (step) return step;
  const hint = didYouMean(
    name,
    chats.map((chat) => chat.name),
  );
  throw new UserError(
    `${path} has no chat step "${name}".${hint} Record the run again, or name another file with --dag.`,
  );
}

/** Whatever else the DAG does may deploy things or tell people, so only its set-up is kept. */
function withOnlyStep(dag: Dag, step: Step, host: Host): Dag {
  refuseBorrowedFolder(dag, step);
  const { name, id, action, traits, options, env, workingDir, timeoutSec } = step;
  const unbound = { depends: [], preconditions: [], idempotent: false };
  const runSecrets = new RunSecrets(host);
  runSecrets.addDag(dag);
  // An agent's steps are its tools, and must find their container, host or mail server as they did.
  const tools =
    action === CONTROLLER_ACTION
      ? { steps: dag.steps, blocks: dag.blocks, unsupported: dag.unsupported }
      : undefined;
  return {
    ...dag,
    steps: [{ name, id, action, traits, options, env, workingDir, timeoutSec, ...unbound }],
    // No model is asked, so a machine without its key must do.
    secrets: dag.secrets.filter((secret) => !runSecrets.isProviderKey(secret.name)),
    ...{ handlers: {}, baseHandlers: {}, preconditions: [], blocks: {}, unsupported: [] },
    ...tools,
  };
}

/** The reference would stay as written, and the tools would run in a new folder of that name. */
function refuseBorrowedFolder(dag: Dag, { name, workingDir = "" }: Step): void {
  const others = everyStep(dag);
  const variables = others.map(({ outputVariable }) => outputVariable?.name);
  const holders = ["steps", "foreach", ...others.map(({ id }) => id)];
  const borrowed = [...workingDir.matchAll(/\$(\{?)(\w+)(\.?)/g)].some(
    ([, brace, word, dot]) => variables.includes(word) || (brace && dot && holders.includes(word)),
  );
  if (!borrowed) return;
  throw new UserError(
    `The working_dir of "${name}" comes from another step, which a replay does not run. Take it from a parameter or from env.`,
  );
}

/** A file may set only what the DAG declares, and never a name such as PATH. */
async function paramsOf(
  { params }: RecordedConversation,
  loaded: LoadedDag,
  { relocations, trusted }: ReplayDeps,
): Promise<GivenParams> {
  const declared = (await declaredParams(loaded)).entries.map((param) => param.name ?? param.default);
  const entries = params
    .filter(({ name }) => trusted || name === undefined || declared.includes(name))
    .map(({ name, text, outside }) => ({
      name,
      value: { text: relocations.relocate(text), outside: outside || !trusted },
    }));
  return { entries, declaredOnly: !trusted };
}

import { basename, resolve } from "node:path";
import { isWithin } from "../base/is-within.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import type { Step } from "../dag/step.ts";
import { CONTROLLER_ACTION } from "../dag/step.ts";
import { dagFileAt } from "../dag-library/dag-files.ts";
import type { Library } from "../dag-library/library.ts";
import type { Host, LoadedDag } from "../runtime/host.ts";
import type { NewRun } from "../runtime/new-run.ts";
import { everyStep } from "../runtime/runnable.ts";
import { declaredParams } from "../runtime/setup/param-schema.ts";
import type { GivenParams } from "../runtime/setup/params.ts";
import { SecretKeeper } from "../runtime/setup/secret-keeper.ts";
import { CHAT } from "../steps/chat/spec.ts";
import type { Places } from "./places.ts";
import type { RecordedConversation } from "./recording.ts";
import { REPLAY_LABEL } from "./replay-runs.ts";

export interface Staging {
  readonly host: Host;
  readonly library: Library;
  readonly places: Places;
  /** The folder that the recording's files are relative to. */
  readonly folder: string;
  /** It comes from this home's journal, not from a file that anyone may have written. */
  readonly trusted: boolean;
}

/** The run that replays a conversation: its step alone, from the file as it is now. */
export async function stage(
  recorded: RecordedConversation,
  chosenFile: string | undefined,
  staging: Staging,
): Promise<NewRun> {
  const { host, library, places, folder, trusted } = staging;
  const path = chosenFile ?? findFile(recorded, staging);
  const opened = library.open(path);
  const { dags } = opened.file;
  const dag = dags.find(({ name }) => name === recorded.dag) ?? (recorded.document === 0 && dags[0]);
  if (!dag) throw new UserError(`${path} has no DAG "${recorded.dag}". Name the file that does with --dag.`);
  places.addFile(recorded, path);
  const loaded = { ...opened, dag: alone(dag, findStep(dag, recorded, path), host) };
  const workingDir = recorded.workingDir && resolve(folder, places.relocate(recorded.workingDir));
  return {
    loaded,
    params: await paramsOf(recorded, loaded, staging),
    workingDir: workingDir && (trusted || isWithin(workingDir, folder)) ? workingDir : undefined,
    labels: [REPLAY_LABEL],
    trigger: "replay",
  };
}

function findFile(
  { project, file, dag }: RecordedConversation,
  { library, folder, trusted }: Staging,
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
  const chats = steps.filter(({ action }) => action === CHAT.action || action === CONTROLLER_ACTION);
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
function alone(dag: Dag, step: Step, host: Host): Dag {
  refuseBorrowedFolder(dag, step);
  const { name, id, action, options, env, workingDir, timeoutSec } = step;
  const unbound = { depends: [], preconditions: [], idempotent: false };
  const keeper = new SecretKeeper(host);
  keeper.meet(dag);
  // An agent's steps are its tools, and must find their container, host or mail server as they did.
  const tools =
    action === CONTROLLER_ACTION
      ? { steps: dag.steps, blocks: dag.blocks, unsupported: dag.unsupported }
      : undefined;
  return {
    ...dag,
    steps: [{ name, id, action, options, env, workingDir, timeoutSec, ...unbound }],
    // No model is asked, so a machine without its key must do.
    secrets: dag.secrets.filter((secret) => !keeper.isProviderKey(secret.name)),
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
  { places, trusted }: Staging,
): Promise<GivenParams> {
  const declared = (await declaredParams(loaded)).entries.map((param) => param.name ?? param.default);
  const entries = params
    .filter(({ name }) => trusted || name === undefined || declared.includes(name))
    .map(({ name, text, outside }) => ({
      name,
      value: { text: places.relocate(text), outside: outside || !trusted },
    }));
  return { entries, declaredOnly: !trusted };
}

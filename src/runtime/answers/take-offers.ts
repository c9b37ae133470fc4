import { errorMessage } from "../../base/user-error.ts";
import { Thread } from "../../conversation/thread.ts";
import { RunState } from "../../store/run-state.ts";
import { Journal } from "../journal.ts";
import { journalDeps } from "../new-run.ts";
import type { Run } from "../run.ts";
import type { RunSecrets } from "../setup/run-secrets.ts";
import { type DecisionEvent, type PostedDecision, postedTo, readPosted, writePosted } from "./offers.ts";

/** A graph that starts no step while its offers are taken. */
export interface HeldGraph {
  readonly active: ReadonlySet<string>;
  readonly signal: AbortSignal;
  /** These steps are to be looked at again. */
  takeBack(names: readonly string[]): void;
}

type Verdict =
  { readonly asking: RunState; readonly event: DecisionEvent } | NonNullable<PostedDecision["declined"]>;

/** Records the answers that are offered to a running run, oldest first. */
export async function recordPostedDecisions(run: Run, graph: HeldGraph): Promise<void> {
  const { store } = run.tree.host;
  for (const key of await postedTo(store, run.journal.state)) {
    const { offer, version } = (await readPosted(store, key)) ?? {};
    if (!offer || offer.declined || graph.active.has(offer.through) || graph.signal.aborted) continue;
    const verdict = await judge(run, offer, graph);
    if (!("event" in verdict)) await writePosted(store, key, { ...offer, declined: verdict }, version);
    else if (await store.deleteState(key))
      graph.takeBack(await record(run, offer, verdict.asking, verdict.event));
  }
}

async function judge(
  { tree: family, journal }: Run,
  offer: PostedDecision,
  { active }: HeldGraph,
): Promise<Verdict> {
  const { state } = journal;
  const { event, path, through } = offer;
  const [, child] = path;
  const waiter = state.step(through);
  if (waiter.result.status !== "waiting") return {};
  if (child !== undefined && ![...waiter.children.values()].includes(child)) return {};
  if ([...state.steps.values()].some(({ result }) => result.status === "rejected")) return {};
  const runId = path.at(-1) ?? state.runId;
  const asking = child === undefined ? state : new RunState(runId, await family.host.store.read(runId));
  if (!isOpen(asking, offer)) return {};
  if (event.type === "call.answered") return { asking, event };

  const inTheWay = asking === state ? event.rewound?.find((name) => active.has(name)) : undefined;
  if (inTheWay !== undefined)
    return {
      reason: `It would run "${inTheWay}" again, which is still running. Push back once that has ended.`,
    };
  try {
    return { asking, event: resealed(event, family.keeper) };
  } catch (error) {
    return { reason: `An input holds a secret that the run's process cannot read: ${errorMessage(error)}` };
  }
}

function isOpen(asking: RunState, { event, order }: PostedDecision): boolean {
  const step = asking.step(event.step);
  if (step.result.status !== "waiting" || step.order !== order) return false;
  if (event.type === "step.answered") return step.result.question !== undefined;
  return new Thread(step.conversation).humanRequests.some(({ callId }) => callId === event.callId);
}

/** The run knows of secrets that the answering process does not, such as those from files. */
function resealed(
  event: Extract<DecisionEvent, { type: "step.answered" }>,
  keeper: RunSecrets,
): DecisionEvent {
  const inputs = Object.entries(event.inputs).map(([name, sealed]) => [
    name,
    keeper.secrets.seal(keeper.unseal(sealed)),
  ]);
  return { ...event, inputs: Object.fromEntries(inputs) };
}

/** Gives the steps that the answer has changed. */
async function record(
  { tree: family, journal }: Run,
  { path, through }: PostedDecision,
  asking: RunState,
  event: DecisionEvent,
): Promise<readonly string[]> {
  const woken = { type: "step.woken", step: through, answered: path.slice(1) } as const;
  if (asking !== journal.state) {
    // In this order a crash between the two leaves a question that is asked again, not an answer that nothing heeds.
    await journal.record(woken);
    await new Journal(asking, journalDeps(family)).record(event);
  } else if (event.type === "call.answered") await journal.record(event, woken);
  else {
    await journal.record(event);
    return event.rewound ?? [through];
  }
  return [through];
}

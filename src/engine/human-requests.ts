import type { CallHumanRequest } from "../conversation/events.ts";
import { Thread } from "../conversation/thread.ts";
import type { History } from "../history/history.ts";
import type { RunStatus, StepHumanRequest } from "../store/events.ts";
import type { RunState, StepState } from "../store/run-state.ts";

const UNENDED: readonly RunStatus[] = ["waiting", "running", "queued"];

/** A step, or one of its tool calls, that waits for a person. */
export type Asked = Waiter & ({ readonly question: StepHumanRequest } | { readonly call: CallHumanRequest });

export interface Waiter extends Reach {
  readonly state: RunState;
  /** The ids of its run and of those above it. */
  readonly lineage: readonly string[];
  readonly step: string;
}

/** How an answer gets to a question. */
interface Reach {
  /** The nearest running run at or above it, with the step of that run that it is in. Absent when all are at rest. */
  readonly holder?: { readonly state: RunState; readonly step: string };
  /** Why it cannot be answered yet. */
  readonly hindrance?: string;
}

/** Every question in a run or beneath it that can be answered now. */
export async function humanRequestsIn(state: RunState, history: History): Promise<Asked[]> {
  return (await openIn(state, history)).filter(({ hindrance }) => hindrance === undefined);
}

/** Those, and the ones that cannot be answered yet. */
export async function openIn(root: RunState, history: History): Promise<Asked[]> {
  let unended: Set<string> | undefined;
  const asked: Asked[] = [];
  const visit = async (
    state: RunState,
    above: readonly string[],
    outer: Reach,
    endingAbove?: Reach,
  ): Promise<void> => {
    if (!UNENDED.includes(state.status)) return;
    const ending = endingAbove ?? endingOf(state);
    const lineage = [...above, state.runId];
    for (const step of state.steps.values()) {
      const { name, result, reopened, children, conversation } = step;
      if (result.status !== "waiting" && result.status !== "running" && !reopened) continue;
      const reach = ending ?? reachOf(state, step, outer);
      const waiter = { state, lineage, step: name, ...reach };
      if (result.question) asked.push({ ...waiter, question: result.question });
      for (const call of new Thread(conversation).humanRequests) asked.push({ ...waiter, call });
      for (const runId of children.values()) {
        // One query spares reading every item of a wide step that has ended.
        unended ??= new Set(await history.ids({ rootRunId: root.started.rootRunId, statuses: UNENDED }));
        if (unended.has(runId)) await visit(await history.state(runId), lineage, reach, ending);
      }
    }
  };
  await visit(root, [], {});
  return asked;
}

/** After a rejection a run ends once its running steps have, and what waits in it is then aborted. */
function endingOf({ runId, status, steps }: RunState): Reach | undefined {
  if (status !== "running") return undefined;
  // An agent goes on after a step that it called is rejected.
  const rejected = [...steps.values()].find(
    ({ result, callId }) => result.status === "rejected" && callId === undefined,
  );
  return (
    rejected && {
      hindrance: `Step "${rejected.name}" was rejected, so run ${runId} takes no more answers. Retry it once it has ended.`,
    }
  );
}

function reachOf(state: RunState, { name, result, callId }: StepState, outer: Reach): Reach {
  const { runId, status } = state;
  if (status === "waiting") return outer;
  if (status === "queued") return { hindrance: `Run ${runId} is queued. Answer once it has been taken up.` };
  // A step that an agent has called is a part of the agent's own.
  if (result.status === "waiting" && callId === undefined) return { holder: { state, step: name } };
  return {
    hindrance:
      `Step "${name}" of run ${runId} is still busy with other items or calls, or is asking at a terminal. ` +
      "Answer at that terminal, or once the step waits.",
  };
}

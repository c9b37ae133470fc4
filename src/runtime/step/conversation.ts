import { Thread } from "../../conversation/thread.ts";
import { addUsage } from "../../llm/usage.ts";
import type { RunState } from "../../store/run-state.ts";
import type { StepConversation } from "../executor.ts";
import type { StepJob } from "./attempt-plan.ts";

/** A step's way to its conversation in the journal. */
export function stepConversation({ run, step, callStep }: StepJob): StepConversation {
  const { family, journal } = run;
  const { state } = journal;
  const own = state.step(step.name);
  return {
    budgets: run.budgets,
    record: (...events) => journal.record(...events.map((event) => ({ ...event, step: step.name }))),
    show: (delta) => family.listener?.({ type: "reply.delta", step: step.name, delta }, state),
    ask: family.ask,
    // A controller answers for the steps that it calls too.
    spent: () =>
      callStep
        ? state.usage
        : [...own.children.values()]
            .map((runId) => state.usageOfChild(runId))
            .reduce(addUsage, new Thread(own.conversation).usage),
    id: () => `${state.runId} ${own.conversation[0]?.at} ${step.name}`,
    open() {
      const inherits = lineage(state, step.depends);
      const inherited = inherits.map((name) => new Thread(state.step(name).conversation));
      return {
        thread: new Thread(own.conversation, inherited),
        inherits: inherits.length > 0 ? inherits : undefined,
      };
    },
  };
}

/** The conversations of `depends`, each after those that it went on from, and none twice. */
function lineage(state: RunState, depends: readonly string[]): string[] {
  const names = depends.flatMap((name) => {
    const started = state.step(name).conversation.find((event) => event.type === "conversation.started");
    return started ? [...(started.inherits ?? []), name] : [];
  });
  return [...new Set(names)];
}

import { mapLimited } from "../base/map-limited.ts";
import { Call } from "./call.ts";
import type { CallSetting } from "./conversation.ts";
import type { Exchange } from "./thread.ts";

const MOST_READERS = 8;

/** Gives a result to each call of a turn that has none. False when one has to wait for a person. */
export async function answerCalls(conversation: CallSetting, turn: Exchange): Promise<boolean> {
  const open = turn.calls.filter(({ phase }) => phase !== "finished");
  const calls: Call[] = [];
  for (const state of open)
    calls.push(await Call.check(conversation, state, turn.stopReason === "max_tokens"));

  for (const group of overlapping(calls, conversation)) {
    const finished = await mapLimited(group, conversation.maxParallelTools ?? MOST_READERS, (call) =>
      call.answer(),
    );
    if (finished.every(Boolean) || conversation.signal.aborted) continue;
    // The calls behind a waiting one may rely on it, so they do not run. Those next in line may be decided already.
    for (const call of calls.slice(calls.indexOf(group.at(-1) as Call) + 1))
      if (!(await call.putQuestion())) break;
    return false;
  }
  if (conversation.signal.aborted) for (const call of calls) await call.answer();
  return true;
}

/** The calls in order, in groups whose members may run side by side. */
function overlapping(calls: readonly Call[], { maxParallelTools }: CallSetting): Call[][] {
  const mayOverlap = (call: Call | undefined): boolean =>
    call !== undefined && (maxParallelTools ? maxParallelTools > 1 : call.readOnly);
  const groups: Call[][] = [];
  for (const call of calls) {
    const last = groups.at(-1);
    if (last && mayOverlap(call) && mayOverlap(last[0])) last.push(call);
    else groups.push([call]);
  }
  return groups;
}

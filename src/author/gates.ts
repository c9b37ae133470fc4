import { isJsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import { type Answer, answerEvent } from "../engine/control/answers.ts";
import type { Asked } from "../engine/control/asked.ts";
import type { PendingAnswer } from "../runtime/runner.ts";
import { type Desk, UNATTENDED } from "./desk.ts";

type Reply = Omit<Answer, "runId">;

/**
 * Asks the user for what a step waits on, in a run that the chat started. `--yes` does not pass such a step: its
 * author asked for a person. Undefined when the run is to be stopped.
 */
export async function answerGate(
  asked: Asked,
  desk: Desk,
  signal: AbortSignal,
): Promise<PendingAnswer | undefined> {
  for (let problem: string | undefined; ; ) {
    const reply = await replyTo(asked, desk, signal, problem);
    if (!reply) return undefined;
    try {
      return { ...asked, event: await answerEvent(asked, { ...reply, runId: asked.state.runId }) };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      // A task cannot be rejected, only left undone.
      if (reply.decision === "reject") return undefined;
      problem = error.problem;
    }
  }
}

async function replyTo(
  asked: Asked,
  desk: Desk,
  signal: AbortSignal,
  problem?: string,
): Promise<Reply | undefined> {
  const inputs = new Map<string, string>();
  if ("call" in asked) {
    const decision = await desk.decide(asked.call, signal);
    if (decision?.approved && asked.call.asks === "reply") inputs.set("answer", decision.text ?? "");
    return decision && { decision: decision.approved ? "approve" : "reject", inputs, reason: decision.text };
  }
  if (!desk.attendance.attended) return { decision: "reject", inputs, reason: UNATTENDED };
  const { state, step, question } = asked;
  const callId = `${state.runId}/${step}`;
  const title = `${question.kind === "task" ? "Complete" : "Approve"} step ${step} of ${state.started.dag}?`;
  const detail = [question.prompt, problem].filter(Boolean).join("\n") || undefined;
  const answer = await desk.put({ kind: "permission", callId, tool: "run_dag", title, detail }, signal);
  if (!answer) return undefined;
  if (answer.kind === "no") return { decision: "reject", inputs, reason: answer.reason };
  if (answer.kind === "reply") return { decision: "reject", inputs, reason: answer.text };
  const fields = isJsonObject(question.form?.properties) ? Object.keys(question.form.properties) : [];
  for (const name of new Set([...question.inputs, ...fields])) {
    const text = `${name}${question.required.includes(name) ? "" : " (optional)"}?`;
    const value = await desk.put(
      { kind: "ask_user", callId: `${callId}/${name}`, question: text, options: [] },
      signal,
    );
    if (!value) return undefined;
    if (value.kind === "reply" && value.text !== "") inputs.set(name, value.text);
  }
  return { decision: "approve", inputs };
}

import { coerceToSchema } from "../base/coerce.ts";
import { isJsonObject, type Json, jsonToText } from "../base/json.ts";
import { schemaProblems } from "../base/json-schema.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import type { CallDecision, CallHumanRequest } from "../conversation/events.ts";
import type { PendingDecision } from "../runtime/runner.ts";
import { downstreamOf } from "../runtime/step-order.ts";
import type { StepHumanRequest } from "../store/events.ts";
import type { Decision, StepDecision } from "../store/human-request.ts";
import { authored, outside } from "../values/scope.ts";
import type { LocatedRequest } from "./human-requests.ts";

const STORED_ACTIONS = { approve: "approved", reject: "rejected", push_back: "pushed_back" } as const;

/** Throws unless the decision fits the request. Its event is made later, once the run's secrets are known. */
export async function checkDecision(
  { request, state, lineage }: LocatedRequest,
  decision: Decision,
): Promise<PendingDecision> {
  const { step } = request;
  if (request.kind === "call") {
    const { approved, text } = "action" in decision ? asCallDecision(request, decision) : decision;
    const { callId } = request;
    return { state, lineage, event: () => ({ type: "call.answered", step, callId, approved, text }) };
  }
  if (!("action" in decision)) throw new Error(`Step "${step}" was given the decision of a call.`);
  const { action, reason } = decision;
  const { question } = request;
  const isTask = question.kind === "task";
  if (isTask && action !== "approve")
    throw new UserError(`"${step}" is a human task, which can only be completed. To end the run, use stop.`);
  if (!isTask && action !== "reject") checkInputs(step, question, decision.inputs);
  const inputs = isTask ? await formValues(question, decision.inputs) : decision.inputs;
  const from = question.rewindTo ?? step;
  const mark = decision.outside ? outside : authored;
  return {
    state,
    lineage,
    event: ({ secrets }) => ({
      type: "step.answered",
      step,
      inputs: Object.fromEntries([...inputs].map(([name, text]) => [name, secrets.seal(mark(text))])),
      reason,
      answer: isTask ? "completed" : STORED_ACTIONS[action],
      ...(action === "push_back" && { rewound: [from, ...downstreamOf(state.started.steps, [from])] }),
    }),
  };
}

function asCallDecision(
  { tool, asks }: CallHumanRequest,
  { action, inputs, reason }: StepDecision,
): CallDecision {
  if (action === "reject") return { approved: false, text: reason };
  const text = inputs.get("answer");
  if (asks === "reply" && text === undefined)
    throw new UserError("The model asked a question.", {
      command: "Reply with --input answer=TEXT.",
      request: 'Give the input "answer".',
    });
  if (action === "approve" && inputs.size === (asks === "reply" ? 1 : 0)) return { approved: true, text };
  throw new UserError(`A call of ${tool} cannot be changed.`, {
    command: "Approve it as it is, or reject it with a --reason that says what to change.",
    request: "Approve it as it is, or reject it with a reason that says what to change.",
  });
}

function checkInputs(step: string, approval: StepHumanRequest, inputs: StepDecision["inputs"]): void {
  const unknown = [...inputs.keys()].find((name) => !approval.inputs.includes(name));
  if (unknown !== undefined) {
    const known =
      approval.inputs.length > 0 ? `Its inputs are ${approval.inputs.join(", ")}.` : "It takes none.";
    throw new UserError(
      `"${step}" has no input "${unknown}".${didYouMean(unknown, approval.inputs)} ${known}`,
    );
  }
  const missing = approval.required.filter((name) => !inputs.get(name));
  if (missing.length > 0)
    throw new UserError(`"${step}" needs more.`, {
      command: `Add ${missing.map((name) => `--input ${name}=VALUE`).join(" ")}.`,
      request: `Add ${missing.map((name) => `the input "${name}"`).join(" and ")}.`,
    });
}

/** The inputs with the form's defaults, once they fit it. */
async function formValues(
  { form }: StepHumanRequest,
  inputs: ReadonlyMap<string, string>,
): Promise<Map<string, string>> {
  const properties = new Map(Object.entries(isJsonObject(form?.properties) ? form.properties : {}));
  const values = new Map<string, string>();
  for (const [name, schema] of properties) {
    if (isJsonObject(schema) && schema.default !== undefined) values.set(name, jsonToText(schema.default));
  }
  for (const [name, text] of inputs) values.set(name, text);
  const typed = [...values].map(([name, text]): [string, Json] => [
    name,
    coerceToSchema(text, properties.get(name)),
  ]);
  const problems = await schemaProblems(
    { additionalProperties: false, ...form },
    Object.fromEntries(typed),
    "the answers",
  );
  if (problems.length === 0) return values;
  throw new UserError(`The answers do not fit the form: ${problems.join("; ")}.`, {
    command: "Give each as --input NAME=VALUE.",
    request: "Correct that and try again.",
  });
}

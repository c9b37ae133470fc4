import { coerceToSchema } from "../base/coerce.ts";
import { isJsonObject, type Json, jsonToText } from "../base/json.ts";
import { schemaProblems } from "../base/json-schema.ts";
import { didYouMean } from "../base/nearest.ts";
import { ConflictError, UserError } from "../base/user-error.ts";
import type { CallDecision, CallHumanRequest } from "../conversation/events.ts";
import type { PendingDecision } from "../runtime/runner.ts";
import { downstreamOf } from "../runtime/step-order.ts";
import type { StepAnswered, StepHumanRequest } from "../store/events.ts";
import { SEE_STATUS } from "../store/store.ts";
import { authored, outside } from "../values/scope.ts";
import type { Asked, Waiter } from "./human-requests.ts";

export interface Answer {
  readonly runId: string;
  /** Needed when several steps wait. */
  readonly step?: string;
  /** Needed when several tool calls wait. */
  readonly call?: string;
  readonly decision: "approve" | "reject" | "push_back";
  readonly inputs: ReadonlyMap<string, string>;
  readonly reason?: string;
  /** The inputs came from a program, and not from an operator's hands. */
  readonly outside?: boolean;
}

type CheckedAnswer = Omit<StepAnswered, "inputs"> & { readonly inputs: ReadonlyMap<string, string> };

export function chooseAsked(inFamily: readonly Asked[], { runId, step, call }: Answer): Asked {
  const all = inFamily.filter(({ lineage }) => lineage.includes(runId));
  const isMeant = (asked: Asked): boolean =>
    step === undefined ||
    asked.step === step ||
    asked.state.started.steps.some(({ id, name }) => id === step && name === asked.step);
  const meant = all.filter((asked) => isMeant(asked) && (call === undefined || callIdOf(asked) === call));
  // A run's own step could not be chosen otherwise, when a child has one of the same name.
  const own = step === undefined ? [] : meant.filter(({ state }) => state.runId === runId);
  const [only, ...others] = own.length > 0 ? own : meant;
  if (only && others.length === 0) return only;
  if (all.length === 0) throw new ConflictError(`Nothing in run ${runId} waits for an answer.`, SEE_STATUS);
  const choices = (runWord: string, stepWord: string, callWord: string): string => {
    const lines = all.map(
      (asked) =>
        `  ${runWord}${asked.state.runId}${stepWord}${JSON.stringify(asked.step)}${"call" in asked ? `${callWord}${JSON.stringify(asked.call.callId)}  # ${asked.call.tool}` : ""}`,
    );
    return ["Choose one of:", ...lines].join("\n");
  };
  throw new UserError(
    only
      ? "Several steps or calls wait."
      : `No ${call === undefined ? `step "${step}"` : `call "${call}"`} waits.`,
    {
      command: choices("--run-id ", " --step ", " --call "),
      request: choices("run ", ", step ", ", callId "),
    },
  );
}

export function callIdOf(asked: Asked): string | undefined {
  return "call" in asked ? asked.call.callId : undefined;
}

/** Checks an answer, and gives the means to make its event once the run's secrets are known. */
export async function checkDecision(asked: Asked, answer: Answer): Promise<PendingDecision["event"]> {
  if ("call" in asked) {
    const decision = callDecision(asked.call, answer);
    return () => ({ type: "call.answered", step: asked.step, callId: asked.call.callId, ...decision });
  }
  const checked = await checkStepAnswer(asked, asked.question, answer);
  return ({ secrets }) => ({
    ...checked,
    inputs: Object.fromEntries(
      [...checked.inputs].map(([name, text]) => [
        name,
        secrets.seal((answer.outside ? outside : authored)(text)),
      ]),
    ),
  });
}

function callDecision({ tool, asks }: CallHumanRequest, { decision, inputs, reason }: Answer): CallDecision {
  if (decision === "reject") return { approved: false, text: reason };
  const reply = inputs.get("answer");
  if (asks === "reply" && reply === undefined)
    throw new UserError("The model asked a question.", {
      command: "Reply with --input answer=TEXT.",
      request: 'Give the input "answer".',
    });
  if (decision === "approve" && inputs.size === (asks === "reply" ? 1 : 0))
    return { approved: true, text: reply };
  throw new UserError(`A call of ${tool} cannot be changed.`, {
    command: "Approve it as it is, or reject it with a --reason that says what to change.",
    request: "Approve it as it is, or reject it with a reason that says what to change.",
  });
}

async function checkStepAnswer(
  { state, step }: Waiter,
  question: StepHumanRequest,
  answer: Answer,
): Promise<CheckedAnswer> {
  const { decision, inputs, reason } = answer;
  const event = { type: "step.answered" as const, step, inputs, reason };
  if (question.kind === "task") {
    if (decision === "approve")
      return { ...event, answer: "completed", inputs: await formValues(question, inputs) };
    throw new UserError(`"${step}" is a human task, which can only be completed. To end the run, use stop.`);
  }
  if (decision === "reject") return { ...event, answer: "rejected" };
  const stranger = [...inputs.keys()].find((name) => !question.inputs.includes(name));
  if (stranger !== undefined) {
    const known =
      question.inputs.length > 0 ? `Its inputs are ${question.inputs.join(", ")}.` : "It takes none.";
    throw new UserError(
      `"${step}" has no input "${stranger}".${didYouMean(stranger, question.inputs)} ${known}`,
    );
  }
  const missing = question.required.filter((name) => !inputs.get(name));
  if (missing.length > 0)
    throw new UserError(`"${step}" needs more.`, {
      command: `Add ${missing.map((name) => `--input ${name}=VALUE`).join(" ")}.`,
      request: `Add ${missing.map((name) => `the input "${name}"`).join(" and ")}.`,
    });
  if (decision === "approve") return { ...event, answer: "approved" };
  const from = question.rewindTo ?? step;
  return { ...event, answer: "pushed_back", rewound: [from, ...downstreamOf(state.started.steps, [from])] };
}

/** The answers with the form's defaults, once they fit it. */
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

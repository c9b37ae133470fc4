import { UserError } from "../../base/user-error.ts";
import { converse, type Ending } from "../../conversation/loop.ts";
import { schemaReview } from "../../conversation/structured-answer.ts";
import { textOf } from "../../llm/messages.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import { Options } from "../options.ts";
import { printedAnswer } from "./answer.ts";
import { budgetsOf } from "./budgets.ts";
import { warnOfLaterModels } from "./later-models.ts";
import { openModels } from "./models.ts";
import { effectiveLlm, openingMessages } from "./options.ts";
import { openToolbox } from "./toolbox.ts";
import { warn } from "./warn.ts";

const DEFAULT_TOOL_ITERATIONS = 10;

/** Holds a conversation in which the model may call DAGs, and prints its answer. */
export const runChat: Executor = async (context) => {
  const { step, signal, secrets, conversation } = context;
  const written = effectiveLlm(context);
  const llm = new Options(written, context, "llm");
  const { thread, inherits } = conversation.open();
  const messages = thread.started ? [] : openingMessages(written, context);
  const maxTurns = llm.number("max_tool_iterations") || DEFAULT_TOOL_ITERATIONS;
  const failsAtLimit = llm.choice("on_limit", ["succeed", "fail"]) === "fail";
  const budgets = budgetsOf(llm, context);
  const models = await openModels(written, context);
  await warnOfLaterModels(context);
  const { tools, close } = await openToolbox(llm, budgets, context);

  const ending = await converse({
    ...{ thread, inherits, messages, models, tools, maxTurns, budgets, signal },
    sink: conversation,
    maxParallelTools: llm.number("max_parallel_tools"),
    outputSchema: step.outputSchema,
    review: step.outputSchema && schemaReview(step.outputSchema),
    mask: (text) => secrets.mask(text),
  }).finally(close);
  if (ending.reason === "waiting") return { status: "waiting", outside: true };
  if (ending.reason === "max_turns" && failsAtLimit) {
    throw new UserError(
      `The model had not answered after ${maxTurns} rounds of tool calls, and on_limit is fail. Raise max_tool_iterations and start a new run, or see what it did with transcript.`,
    );
  }
  await checkEnding(ending, maxTurns, context);
  context.stdout.write(printedAnswer(ending, maxTurns, llm, step));
  return { outside: true };
};

async function checkEnding({ reason, message }: Ending, limit: number, context: StepContext): Promise<void> {
  const text = message ? textOf(message) : "";
  if (reason === "max_turns") {
    await warn(
      context,
      `Max tool iterations reached (${limit}). Raise max_tool_iterations to let the model go on.`,
    );
  } else if (reason === "max_tokens") {
    if (text.trim() === "")
      throw new UserError("The model used up max_tokens before it wrote an answer. Raise llm.max_tokens.");
    await warn(context, "The answer was cut short at max_tokens. Raise llm.max_tokens for the whole of it.");
  } else if (text.trim() === "") {
    await warn(context, "The model's answer is empty.");
  }
}

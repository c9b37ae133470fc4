import { record, text } from "../dag/fields/define.ts";
import type { Execution, StepContext } from "../runtime/executor.ts";
import { expand } from "../values/expand.ts";
import { PLAIN_LOCAL_TRAITS, type StepType } from "./step-type.ts";

export const LOG_WRITE: StepType = {
  action: "log.write",
  traits: PLAIN_LOCAL_TRAITS,
  loadExecutor: async () => writeLog,
  description: "Prints a message.",
  options: record("What to print.", { message: text("The text. A line break is added if it has none.") }, [
    "message",
  ]),
  oldSpelling: { types: ["log"], moved: { command: "message" } },
};

async function writeLog({ step, scope, stdout }: StepContext): Promise<Execution> {
  const { text } = expand(String(step.options.message), scope);
  stdout.write(text.endsWith("\n") ? text : `${text}\n`);
  return {};
}

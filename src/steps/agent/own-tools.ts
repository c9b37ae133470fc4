import type { Budget } from "../../conversation/budget.ts";
import type { Tool } from "../../conversation/tool.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { type Progress, SET_TASK_STATUS } from "./progress.ts";
import { stepTools } from "./step-tools.ts";

/** The tools that every agent has: its steps, and those for its tasks and its questions. */
export async function agentTools(
  progress: Progress,
  budgets: readonly Budget[],
  context: StepContext,
): Promise<Tool[]> {
  const own = [setTaskStatus(progress), ASK_USER];
  const taken = own.map(({ definition }) => definition.name);
  return [...(await stepTools(taken, progress, budgets, context)), ...own];
}

function setTaskStatus(progress: Progress): Tool {
  return {
    definition: {
      name: SET_TASK_STATUS,
      description: "Closes a task. The run ends as soon as no task is open.",
      parameters: {
        type: "object",
        properties: {
          task: { type: "string", enum: progress.tasks.map(({ name }) => name) },
          status: {
            type: "string",
            enum: ["completed", "skipped", "failed"],
            description:
              "completed: it is done. skipped: it is not needed. failed: it cannot be done, which fails the run.",
          },
          reason: { type: "string", description: "What shows this, in a sentence." },
        },
        required: ["task", "status"],
        additionalProperties: false,
      },
    },
    // The recorded call is itself the change.
    async call({ arguments: { task, status } }) {
      const open = progress.named("open").filter((name) => name !== task);
      const rest = open.length > 0 ? `Still open: ${open.join(", ")}.` : "No task is open.";
      return { status: "succeeded", result: `The task ${task} is now ${status}. ${rest}` };
    },
  };
}

const ASK_USER: Tool = {
  definition: {
    name: "ask_user",
    description: "Asks a person, and waits for the reply. Only for what no other tool can tell you.",
    parameters: {
      type: "object",
      properties: { question: { type: "string", minLength: 1 } },
      required: ["question"],
      additionalProperties: false,
    },
  },
  asks: "reply",
  call: async ({ reply }) => ({ status: "succeeded", result: reply || "The person's reply is empty." }),
};

import type { Command } from "commander";
import { isJsonObject, tryParseJson } from "../../base/json.ts";
import { jsonMembers } from "../../base/json-members.ts";
import { UserError } from "../../base/user-error.ts";
import type { Answer } from "../../engine/control/answers.ts";
import { collectPair, jsonOption, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { followRun } from "../follow-run.ts";

interface Options {
  readonly runId: string;
  readonly step?: string;
  readonly input?: Map<string, string>;
  readonly inputsJson?: string;
  readonly reason?: string;
}

export function addAnswerCommands(program: Command): void {
  withInputs(answering(program.command("approve"), "approve")).description(
    "approve a waiting step or tool call and carry the run on",
  );
  answering(program.command("reject"), "reject")
    .description("reject a waiting step, which ends the run, or a tool call, which the model is told")
    .option("--reason <text>", "why; for a tool call, the model reads it");
  withInputs(answering(program.command("push-back"), "push_back")).description(
    "send a waiting step back to be done again",
  );
  const task = program.command("human-task").description("answer a human task, with human-task complete");
  withInputs(answering(task.command("complete"), "approve")).description(
    "fill in the task's form and carry the run on",
  );
}

function answering(command: Command, decision: Answer["decision"]): Command {
  return command
    .argument("[dag]", "not needed, since run ids are unique")
    .addOption(runIdOption("the waiting run").makeOptionMandatory())
    .option("--step <name>", "which step, when several wait")
    .option("--call <id>", "which tool call, when several wait")
    .addOption(jsonOption())
    .action((dag: string | undefined, options: Options) =>
      withEngine(settingsOf(command), async (engine) => {
        await engine.history.select({ dag, runId: options.runId });
        const answer = { ...options, decision, inputs: inputsOf(options) };
        const { answered } = await followRun(command, engine, (controls) => engine.answer(answer, controls));
        // As with stop, ending the run is what was asked for.
        if (decision === "reject" && answered && "question" in answered) process.exitCode = 0;
      }),
    );
}

function withInputs(command: Command): Command {
  return command
    .option("--input <NAME=value>", "an answer to one of the step's inputs; may be repeated", collectPair)
    .option("--inputs-json <json>", "the answers as a JSON object");
}

function inputsOf({ input = new Map(), inputsJson = "{}" }: Options): Map<string, string> {
  if (isJsonObject(tryParseJson(inputsJson))) return new Map([...jsonMembers(inputsJson), ...input]);
  throw new UserError('--inputs-json is not a JSON object. Write it like \'{"name": "value"}\'.');
}

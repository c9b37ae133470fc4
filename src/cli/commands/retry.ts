import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import type { RunSelector } from "../../history/history.ts";
import { jsonOption, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { followRun } from "../follow-run.ts";
import { note } from "../output.ts";

interface RetryOptions {
  readonly runId?: string;
  readonly step?: string;
  readonly downstream?: boolean;
}

export function addRetryCommand(program: Command): void {
  program
    .command("retry")
    .description("go on with a run that did not succeed, keeping its finished steps")
    .argument("[dag]", "retry this DAG's latest run")
    .addOption(runIdOption("the run to retry"))
    .option("--step <name>", "run this step again, whatever its status")
    .option("--downstream", "with --step: also every step after it")
    .addOption(jsonOption())
    .action((dag: string | undefined, options: RetryOptions, command: Command) =>
      withEngine(settingsOf(command), async (engine) => {
        if (options.downstream && options.step === undefined)
          throw new UserError("--downstream needs --step.");
        const state = await engine.history.select(named({ dag, runId: options.runId }));
        if (state.status === "succeeded" && options.step === undefined) {
          note(`Run ${state.runId} has already succeeded, so nothing runs. To run a step again, add --step.`);
        }
        await followRun(command, engine, (controls) => engine.retry(state, options, controls));
      }),
    );
}

export function addRestartCommand(program: Command): void {
  program
    .command("restart")
    .description("stop a run, then start a new one with the same parameters")
    .argument("[dag]", "restart this DAG's latest run")
    .addOption(runIdOption("the run to restart"))
    .addOption(jsonOption())
    .action((dag: string | undefined, { runId }: { runId?: string }, command: Command) =>
      withEngine(settingsOf(command), async (engine) => {
        const state = await engine.history.select(named({ dag, runId }));
        await followRun(command, engine, (controls) => engine.restart(state, controls));
      }),
    );
}

/** A command that runs something never guesses which run is meant. */
function named(selector: RunSelector): RunSelector {
  if (selector.dag !== undefined || selector.runId !== undefined) return selector;
  throw new UserError('Name a DAG or give --run-id. List the runs with "dagwright history".');
}

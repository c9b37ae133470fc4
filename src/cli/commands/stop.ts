import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import type { Engine } from "../../engine/engine.ts";
import type { RunSelector } from "../../history/history.ts";
import { runRecord } from "../../store/records.ts";
import type { RunFilter } from "../../store/store.ts";
import { jsonOption, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { note, printJson } from "../output.ts";

export function addStopCommand(program: Command): void {
  program
    .command("stop")
    .description("stop a run and wait for it to end; a second stop kills it at once")
    .argument("[dag]", "stop this DAG's running runs, or else those that wait or are queued")
    .addOption(runIdOption("the run to stop"))
    .addOption(jsonOption())
    .action((dag: string | undefined, options: { runId?: string; json?: boolean }, command: Command) =>
      withEngine(settingsOf(command), async (engine) => {
        const runIds = await runsToStop(engine, { dag, runId: options.runId });
        const before = await Promise.all(runIds.map((runId) => engine.history.state(runId)));
        const runs = (await Promise.all(runIds.map((runId) => engine.stop(runId)))).map(runRecord);
        if (
          before.every(
            ({ finishedAt, status }, index) => finishedAt !== undefined && status === runs[index]?.status,
          )
        )
          note("Nothing was running.");
        if (options.json) printJson(options.runId === undefined ? runs : runs[0]);
        else for (const run of runs) note(`Run ${run.runId} of ${run.dag} has ended: ${run.status}.`);
      }),
    );
}

async function runsToStop({ history }: Engine, { dag, runId }: RunSelector): Promise<string[]> {
  if (runId !== undefined) return [(await history.select({ dag, runId })).runId];
  if (dag === undefined)
    throw new UserError('Name a DAG or give --run-id. See what is running with "dagwright ps".');
  const choices: RunFilter[] = [
    { statuses: ["running"], topLevel: true },
    { statuses: ["running"] },
    { statuses: ["waiting", "queued"], topLevel: true },
  ];
  for (const filter of choices) {
    const runIds = await history.ids({ dag, ...filter });
    if (runIds.length > 0) return runIds;
  }
  return [(await history.select({ dag })).runId];
}

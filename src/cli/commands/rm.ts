import { rmSync } from "node:fs";
import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import type { Engine } from "../../engine/engine.ts";
import type { RunState } from "../../store/run-state.ts";
import { jsonOption, parseDuration, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { note, printJson } from "../output.ts";

interface Options {
  readonly runId?: string;
  readonly history?: boolean;
  readonly definition?: boolean;
  readonly olderThan?: number;
  readonly force?: boolean;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

export function addRmCommand(program: Command): void {
  program
    .command("rm")
    .description("delete runs with their logs and artifacts, or a DAG's file")
    .argument("[dag]", "delete this DAG's runs")
    .addOption(runIdOption("delete this one run"))
    .option("-H, --history", "delete the DAG's runs (the default)")
    .option("-d, --definition", "delete the DAG's file")
    .option("-t, --older-than <duration>", "only runs older than this, such as 30d", parseDuration)
    .option("-f, --force", "do not ask")
    .option("--dry-run", "only say what would be deleted")
    .addOption(jsonOption())
    .action((dag: string | undefined, options: Options, command: Command) =>
      withEngine(settingsOf(command), async (engine) => {
        const runs = await chosenRuns(engine, dag, options);
        const file = options.definition && dag !== undefined ? engine.library.locate(dag) : undefined;
        const what = `${runs.length} run(s)${file === undefined ? "" : ` and ${file}`}`;
        if (!options.dryRun) {
          const needsConsent = file !== undefined || (options.runId === undefined && runs.length > 0);
          if (needsConsent && !options.force) await confirm(`delete ${what}`);
          for (const run of runs) await engine.remove(run);
          if (file !== undefined) rmSync(file);
        }
        if (options.json)
          printJson({ runIds: runs.map(({ runId }) => runId), file: file ?? null, deleted: !options.dryRun });
        else note(`${options.dryRun ? "Would delete" : "Deleted"} ${what}.`);
      }),
    );
}

async function chosenRuns(
  { history }: Engine,
  dag: string | undefined,
  options: Options,
): Promise<RunState[]> {
  if (options.runId !== undefined) return [await history.select({ dag, runId: options.runId })];
  if (dag === undefined)
    throw new UserError('Name a DAG or give --run-id. List the runs with "dagwright history".');
  const to = options.olderThan === undefined ? undefined : Date.now() - options.olderThan;
  const runs = await history.states({ dag, topLevel: true, to });
  const active = runs.find(({ finishedAt }) => finishedAt === undefined);
  if (active)
    throw new UserError(`Run ${active.runId} is ${active.status}, so nothing was deleted. Stop it first.`);
  return options.definition && !options.history ? [] : runs;
}

async function confirm(action: string): Promise<void> {
  if (!process.stdin.isTTY) throw new UserError(`This would ${action}. Add --force to go ahead.`);
  const { createInterface } = await import("node:readline/promises");
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  const reply = await prompt.question(`Really ${action}? [y/N] `).catch(() => "");
  prompt.close();
  if (!/^y(es)?$/i.test(reply.trim())) throw new UserError("Nothing was deleted.");
}

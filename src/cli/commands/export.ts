import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import type { Command } from "commander";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { jsonOption, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { note, printJson } from "../output.ts";

export function addExportCommand(program: Command): void {
  program
    .command("export")
    .description("write a run's conversations as one JSON file, for replay")
    .argument("[dag]", "export this DAG's latest run (default: the latest of all)")
    .addOption(runIdOption("the run to export"))
    .option("-o, --output <file>", "write this file instead of stdout")
    .addOption(jsonOption().hideHelp())
    .action(
      (dag: string | undefined, { runId, output }: { runId?: string; output?: string }, command: Command) =>
        withEngine(settingsOf(command), async (engine) => {
          const recording = await engine.record(await engine.history.select({ dag, runId }), process.cwd());
          if (output === undefined) return printJson(recording);
          try {
            mkdirSync(dirname(output), { recursive: true });
            writeFileSync(output, `${JSON.stringify(recording, null, 2)}\n`);
          } catch (error) {
            throw new UserError(`${output} cannot be written (${errorMessage(error)}). Choose another file.`);
          }
          note(`Wrote the conversations of run ${recording.runId} to ${output}.`);
        }),
    );
}

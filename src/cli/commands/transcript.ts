import type { Command } from "commander";
import { jsonOption, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { note, print, printJson, stdoutStyle } from "../output.ts";

export function addTranscriptCommand(program: Command): void {
  program
    .command("transcript")
    .description("show a run's conversations, with tool definitions, calls and results")
    .argument("[dag]", "show this DAG's latest run (default: the latest of all)")
    .addOption(runIdOption("the run to show"))
    .option("--step <name>", "only this chat step")
    .addOption(jsonOption())
    .action(
      (
        dag: string | undefined,
        options: { runId?: string; step?: string; json?: boolean },
        command: Command,
      ) =>
        withEngine(settingsOf(command), async ({ history }) => {
          const { runId } = await history.select({ dag, runId: options.runId });
          const found = (await history.transcripts(runId)).filter(
            ({ step }) => step === (options.step ?? step),
          );
          if (options.json) return printJson(found);
          if (found.length === 0)
            return note(
              `Run ${runId} has no such conversation. Only a chat step that has asked its model holds one.`,
            );
          const { renderTranscript } = await import("../../tui/transcript-view.ts");
          print(found.map((transcript) => renderTranscript(transcript, stdoutStyle)).join("\n\n"));
        }),
    );
}

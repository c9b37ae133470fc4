import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Recording } from "../../replay/recording.ts";
import { jsonOption, runIdOption } from "../arguments.ts";
import { type GlobalOptions, settingsOf, withEngine } from "../context.ts";
import { note, print, printJson, stdoutStyle } from "../output.ts";
import { withControls } from "../run-controls.ts";

interface Options {
  readonly runId?: string;
  readonly stub?: string[];
  readonly dag?: string;
  readonly json?: boolean;
}

export function addReplayCommand(program: Command): void {
  program
    .command("replay")
    .description("run a recording's tool calls again, with no model, and show where results differ")
    .argument("[file]", "a file that export wrote")
    .addOption(runIdOption("the run to replay"))
    .option(
      "--stub <tool>",
      "use this tool's recorded results; may be repeated",
      (tool, earlier: string[] = []) => [...earlier, tool],
    )
    .option("--dag <file>", "the DAG to replay against, if not the recorded one")
    .addOption(jsonOption())
    .action((file: string | undefined, { runId, stub: stubs = [], dag, json }: Options, command: Command) =>
      withEngine(settingsOf(command), async (engine) => {
        const recording = await recordingOf(engine, file, runId);
        const request = { recording, stubs, dag, folder: process.cwd(), trusted: file === undefined };
        const replay = await engine.prepareReplay(request);
        const except = stubs.length > 0 ? `, except ${stubs.join(", ")}` : "";
        note(`Replaying run ${recording.runId}. No model is asked, but the tools will really run${except}.`);
        const report = await withControls(command.optsWithGlobals<GlobalOptions>().quiet ?? false, replay);
        if (json) printJson(report);
        else print((await import("../../tui/replay-view.ts")).renderReplay(report, stdoutStyle));
        process.exitCode = report.matches ? 0 : 1;
      }),
    );
}

async function recordingOf(
  engine: Engine,
  file: string | undefined,
  runId: string | undefined,
): Promise<Recording> {
  if ((file === undefined) === (runId === undefined))
    throw new UserError(
      'Give either a file that export wrote or --run-id. List the runs with "dagwright history".',
    );
  if (file === undefined) return engine.record(await engine.history.select({ runId }), process.cwd());
  return (await import("../../replay/read-recording.ts")).readRecording(file);
}

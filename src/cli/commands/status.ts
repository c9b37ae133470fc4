import type { Command } from "commander";
import { runRecord } from "../../store/records.ts";
import { jsonOption, runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { print, printJson, stdoutStyle } from "../output.ts";

export function addStatusCommand(program: Command): void {
  program
    .command("status")
    .description("show a run with its steps, tool calls and child runs")
    .argument("[dag]", "show this DAG's latest run (default: the latest of all)")
    .addOption(runIdOption("the run to show"))
    .addOption(jsonOption())
    .action(
      (dag: string | undefined, { runId, json }: { runId?: string; json?: boolean }, command: Command) =>
        withEngine(settingsOf(command), async ({ history, queues, workers }) => {
          const state = await history.select({ dag, runId });
          const unmatched = await workers.unmatched(state);
          const orphaned = await workers.orphaned(state);
          const waits = {
            ...(unmatched.length > 0 && { unmatched }),
            ...(orphaned.length > 0 && { orphaned }),
          };
          if (json) return printJson({ ...runRecord(state), ...waits });
          const { renderRun, TAIL_BYTES } = await import("../../tui/run-view.ts");
          const { askedIn } = await import("../../engine/control/asked.ts");
          print(renderRun(await history.tree(state, TAIL_BYTES), await askedIn(state, history), stdoutStyle));
          const wait = await queues.waitOf(state);
          if (wait) print(`\n${(await import("../../tui/queue-wait.ts")).describeWait(state.runId, wait)}`);
          const { noWorkerFor, workerLost } = await import("../../runtime/remote/stop.ts");
          for (const { runId, worker } of orphaned) print(`\n${workerLost(runId, worker)}`);
          for (const { runId, workerSelector } of unmatched) print(`\n${noWorkerFor(runId, workerSelector)}`);
        }),
    );
}

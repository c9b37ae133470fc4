import type { Command } from "commander";
import { oneLine } from "../base/display-text.ts";
import { formatInZone } from "../schedule/time-zone.ts";
import { renderWorkers } from "../tui/lists.ts";
import type { WorkerOptions } from "../workers/worker.ts";
import { type GlobalOptions, settingsOf, withEngine } from "./context.ts";
import { insists, withStopSignals } from "./follow-run.ts";
import { note, print, printJson, stdoutStyle } from "./output.ts";

export function runWorker(command: Command): Promise<void> {
  const settings = settingsOf(command);
  const { quiet } = command.optsWithGlobals<GlobalOptions>();
  const log = (line: string, trouble = false): void => {
    if (trouble || !quiet) note(`${formatInZone(Date.now(), settings.timezone)} ${oneLine(line, 1000)}`);
  };
  return withEngine(settings, async (engine) => {
    const worker = await engine.createWorker({ ...command.opts<WorkerOptions>(), log });
    const stages: [string, () => void][] = [
      ["Draining: the runs in hand will finish. Signal again to stop them.", () => worker.drain()],
      ["Stopping the runs in hand. Signal again to kill what is left.", () => worker.stop()],
      ["Killing what is left.", () => worker.kill()],
    ];
    let lastAt: number | undefined;
    const interrupt = (signal: NodeJS.Signals): void => {
      if (lastAt !== undefined && !insists(signal, lastAt)) return;
      const [text, act] = stages.shift() ?? [];
      if (text) log(text, true);
      act?.();
      lastAt = Date.now();
    };
    await withStopSignals(interrupt, () => worker.start());
  });
}

export function listWorkers(command: Command): Promise<void> {
  const settings = settingsOf(command);
  return withEngine(settings, async (engine) => {
    const workers = (await engine.workers?.list()) ?? [];
    const remedy = settings.databaseUrl
      ? 'Start one with "dagwright worker".'
      : "Workers need the PostgreSQL store: set DAGWRIGHT_DATABASE_URL.";
    if (command.opts<{ json?: boolean }>().json) printJson(workers);
    else if (workers.length > 0) print(renderWorkers(workers, stdoutStyle));
    else note(`No worker is running. ${remedy}`);
  });
}

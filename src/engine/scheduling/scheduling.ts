import { once } from "node:events";
import { dirname, join } from "node:path";
import { interruption, pause } from "../../base/async.ts";
import { oneLine } from "../../base/display-text.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { Settings } from "../../config/settings.ts";
import { isFolder } from "../../dag-library/dag-files.ts";
import { Scheduler } from "../../dispatch/schedule/scheduler.ts";
import type { ScheduleLog } from "../../dispatch/schedule/site.ts";
import { formatInZone } from "../../dispatch/schedule/zone.ts";
import type { RunListener } from "../../runtime/host.ts";
import type { RunControls } from "../../runtime/runner.ts";
import { logRun } from "./run-log.ts";
import { EngineSite, readFolder, type SchedulerEngine } from "./schedule-site.ts";

const TICK_MS = 1000;
/** Divides a minute, so the folder is read just before each slot is decided on. */
const LOOK_MS = 5000;

const NEVER = new AbortController().signal;

export interface SchedulerControls extends Pick<RunControls, "stop" | "force"> {
  readonly log: (line: string) => void;
  /** Logs only trouble. */
  readonly quiet?: boolean;
}

/** Fires the DAG folder's schedules and runs what is queued, until `stop`. */
export async function runScheduler(
  engine: SchedulerEngine,
  settings: Settings,
  { stop = NEVER, force = NEVER, log, quiet }: SchedulerControls,
): Promise<void> {
  const { timezone, dagsFolder, configFile } = settings;
  const say: ScheduleLog = (line, trouble) => {
    if (trouble || !quiet) log(`${formatInZone(Date.now(), timezone)} ${oneLine(line, 1000)}`);
  };
  const zone = timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  say(`Scheduling the DAGs in ${dagsFolder}, in time zone ${zone}.`);
  if (!isFolder(dagsFolder))
    say(`There is no folder ${dagsFolder} yet. Create it, or choose another with --dags.`, true);
  engine.library.followDefaultBase(join(dirname(configFile), "base.yaml"));

  const scheduler = new Scheduler(new EngineSite(engine, timezone, say));
  const look = looker(engine, scheduler, say);
  const ending = interruption([stop, force]);
  const tick = (): void => {
    if (ending.signal.aborted) return;
    look();
    void scheduler.tick();
  };
  const onEvent: RunListener = (event, state) => {
    if (state.started.parentRunId !== undefined) return;
    logRun(say, event, state);
    // The next missed slot need not wait for the second to pass.
    if (event.type === "run.finished") setImmediate(tick);
  };

  tick();
  const ticking = everySecond(tick, ending.signal);
  try {
    await engine.queues.drain({ stop, force, onEvent, warn: (text) => say(text, true) });
  } finally {
    ending.controller.abort();
    ending.dispose();
    await ticking;
    // A stop slot may be waiting for a run in another process.
    if (!force.aborted) await Promise.race([scheduler.idle(), once(force, "abort")]);
  }
  say("The scheduler has stopped.");
}

/** Short waits, because a timer knows nothing of sleep or of a clock being set. */
async function everySecond(tick: () => void, stop: AbortSignal): Promise<void> {
  while (!stop.aborted) {
    await pause(TICK_MS - (Date.now() % TICK_MS), stop);
    tick();
  }
}

/** Reads the folder when that is due. While it cannot be read, the DAGs stay as they were. */
function looker(engine: SchedulerEngine, scheduler: Scheduler, say: ScheduleLog): () => void {
  let period: number | undefined;
  let trouble: string | undefined;
  return () => {
    const current = Math.floor(Date.now() / LOOK_MS);
    if (current === period) return;
    period = current;
    try {
      scheduler.look(readFolder(engine.library));
      trouble = undefined;
    } catch (error) {
      const message = errorMessage(error);
      if (message !== trouble) say(`Changes to the DAGs are not being picked up: ${message}`, true);
      trouble = message;
    }
  };
}

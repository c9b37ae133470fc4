import { stat } from "node:fs/promises";
import { pause } from "../../base/async.ts";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import type { Execution, Executor, StepContext } from "../../runtime/executor.ts";
import { Options, readDuration } from "../options.ts";

/** Timers stand still while the machine sleeps, so the clock is read again this often. */
const CLOCK_CHECK_MS = 10_000;

const MOMENT = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/;

const SHORTEST_INTERVAL_MS = 10;

export const waitDuration: Executor = async (context) => {
  await pause(readDuration(Options.of(context), "duration"), context.signal);
  return {};
};

export const waitUntil: Executor = async (context) => {
  const moment = readMoment(Options.of(context), "until");
  while (Date.now() < moment && !context.signal.aborted)
    await pause(Math.min(moment - Date.now(), CLOCK_CHECK_MS), context.signal);
  return {};
};

export const waitFile: Executor = (context) => {
  const options = Options.of(context);
  const path = options.path("path") ?? "";
  const wanted = options.choice("state", ["exists", "missing"]) !== "missing";
  const obstacle = `${path} ${wanted ? "does not exist" : "still exists"}.`;
  return poll(context, async () => ((await exists(path)) === wanted ? undefined : obstacle));
};

/** A file that cannot be looked at is not thereby missing. */
async function exists(path: string): Promise<boolean> {
  try {
    await stat(path);
    return true;
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(errorCode(error) ?? "")) return false;
    throw new UserError(
      `${path} cannot be looked at (${errorMessage(error)}). Check the path and its permissions.`,
    );
  }
}

function readMoment(options: Options, key: string): number {
  const text = options.text(key)?.trim() ?? "";
  const day = MOMENT.exec(text)?.[1];
  const moment = Date.parse(text);
  // Date.parse would take 30 February for a day in March.
  if (day && !Number.isNaN(moment) && new Date(day).toISOString().startsWith(day)) return moment;
  throw new UserError(
    `${options.name(key)} is "${text}", which is not a moment. Give one with its zone, such as 2030-01-31T09:00:00Z.`,
  );
}

/** Looks until `obstacle` finds none. Each new one is logged, so that a step that timed out shows why. */
export async function poll(
  context: StepContext,
  obstacle: () => Promise<string | undefined>,
): Promise<Execution> {
  const { signal, stderr } = context;
  const interval = Math.max(readDuration(Options.of(context), "poll_interval", "1s"), SHORTEST_INTERVAL_MS);
  for (let logged: string | undefined; ; await pause(interval, signal)) {
    signal.throwIfAborted();
    const found = await obstacle();
    if (found === undefined) return {};
    if (found !== logged && !signal.aborted) stderr.write(`Waiting: ${found}\n`);
    logged = found;
  }
}

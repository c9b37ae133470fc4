import { requirePackage } from "../../base/require-package.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { Report } from "../diagnostic.ts";
import { type Node, nodeText } from "../yaml/node.ts";
import {
  amount,
  choice,
  count,
  duration,
  either,
  type Fields,
  flag,
  hinted,
  record,
  type Schema,
  text,
  timestamp,
} from "./define.ts";
import { BACKOFF } from "./step.ts";

const CRON = hinted(text("A five-field cron expression, optionally after `CRON_TZ=Zone `."), {
  check: checkCron,
});

const TICK: Fields = {
  expression: CRON,
  at: hinted(timestamp("One time, on a whole minute."), { check: checkWholeMinute }),
  kind: choice("Which of `expression` and `at` is given.", ["cron", "at"]),
  profile: hinted(text("Not supported: the runtime profile that the entry belongs to."), {
    check: (node, report) =>
      report.warn(node.location, 'A schedule\'s "profile" is not supported and is ignored.'),
  }),
};
const ONE_TICK = hinted(record("A recurring or one-off time.", TICK), { check: checkTick });
const TICK_LIST: Schema = { type: "array", items: { anyOf: [CRON, ONE_TICK] } };
const FIELD_MAXIMUMS = [59, 23, 31, 12, 6];
const LAST_NAMES = ["", "", "", "DEC", "SAT"];

function ticks(description: string): Schema {
  return either(description, CRON, ONE_TICK, TICK_LIST);
}

export const SCHEDULE_FIELDS: Fields = {
  schedule: either(
    "When the scheduler starts the DAG.",
    CRON,
    TICK_LIST,
    record("Separate times to start, stop and restart.", {
      start: ticks("When to start."),
      stop: ticks("When to stop."),
      restart: ticks("When to restart."),
      ...TICK,
    }),
  ),
  skip_if_successful: flag("Drop a tick whose interval already has a successful run."),
  restart_wait_sec: amount("Seconds between the stop and the start of a restart."),
  catchup_window: duration("How far back missed ticks are made up for."),
  overlap_policy: choice("What a missed tick does while the DAG is busy.", ["skip", "all", "latest"], "skip"),
  queue: text("The queue that runs wait in. By default the DAG has its own."),
  max_active_runs: count("Deprecated: runs at one time. Use a queue.", { minimum: -1 }),
  retry_policy: record("Has the scheduler run the whole DAG again after a failure.", {
    limit: count("Runs after the first."),
    interval_sec: amount("Seconds before the next run.", { default: 60 }),
    backoff: BACKOFF,
    max_interval_sec: amount("The longest wait, in seconds.", { default: 3600 }),
  }),
};

function checkCron(node: Node, report: Report): void {
  const written = nodeText(node) ?? "";
  const problem = cronProblem(written);
  if (problem === undefined) return;
  report.error(
    node.location,
    `"${written}" is not a cron schedule: ${problem}. Write minute, hour, day, month and weekday, as in "30 2 * * MON-FRI".`,
  );
}

function cronProblem(written: string): string | undefined {
  const { zone, cron: expression } = splitZone(written);
  const fields = expression.split(/\s+/);
  if (!expression.startsWith("@") && fields.length !== 5) return `it has ${fields.length} fields, not 5`;
  // Loaded here so that a DAG with no schedule does not pay for it.
  const { CronPattern } = requirePackage("croner") as typeof import("croner");
  try {
    if (zone !== undefined) new Intl.DateTimeFormat("en", { timeZone: zone });
    new CronPattern(withClosedRanges(expression));
    return undefined;
  } catch (error) {
    return errorMessage(error).replace(/^CronPattern: |\.$/g, "");
  }
}

function checkTick(node: Node, report: Report): void {
  if (node.kind === "map" && node.has("expression") === node.has("at")) {
    report.error(node.location, 'A schedule entry needs exactly one of "expression" and "at".');
  }
}

function checkWholeMinute(node: Node, report: Report): void {
  if (Date.parse(nodeText(node) ?? "") % 60_000 !== 0) {
    report.error(node.location, '"at" must be a real time on a whole minute, such as 2030-01-31T09:00:00Z.');
  }
}

/** An expression apart from the zone that may come before it. */
export function splitZone(written: string): { readonly cron: string; readonly zone: string | undefined } {
  const [, zone, cron = written.trim()] = /^(?:CRON_)?TZ=(\S+)\s+(.*)$/.exec(written.trim()) ?? [];
  return { cron: cron.replace(/\s+/g, " "), zone };
}

/** Croner refuses `5/10` and `JAN/3`, which other schedulers read as `5-59/10` and `JAN-DEC/3`. */
export function withClosedRanges(expression: string): string {
  const closed = (field: string, index: number): string =>
    field.replace(/(?<=^|,)(\d+|[a-z]{3})(?=\/)/gi, (first) => {
      const last = /\d/.test(first) ? Math.max(Number(first), FIELD_MAXIMUMS[index] ?? 0) : LAST_NAMES[index];
      return `${first}-${last}`;
    });
  return expression.split(/\s+/).map(closed).join(" ");
}

import { parse } from "csv-parse/sync";
import { describe, expect, test } from "vitest";
import { csvReport } from "../../src/base/csv.ts";
import { callFilter, runFilter } from "../../src/history/filters.ts";
import { NO_USAGE } from "../../src/llm/usage.ts";
import type { CallRecord, RunRecord } from "../../src/store/records.ts";
import { formatCost, formatUsage } from "../../src/tui/format.ts";
import { cost } from "../../src/web/ui/format.ts";
import { Project } from "../support/project.ts";
import { copyRun, NIGHT } from "./support.ts";

function rows(csv: string): Record<string, string>[] {
  return parse(csv, { columns: true });
}

/** A project with a priced run "one" and an unpriced run "two", and a way to get a command's stdout. */
async function twoRuns() {
  const project = new Project(NIGHT);
  await project.run("start", "night", "-r", "one");
  await project.run("start", "free", "-r", "two");
  const out = async (...args: string[]): Promise<string> => (await project.run(...args)).stdout;
  return { project, out };
}

test("history filters runs, shows their cost, and prints each format", async () => {
  const { project, out } = await twoRuns();
  const [history, csv, byTool] = await Promise.all([
    project.run("history"),
    out("history", "-f", "csv"),
    project.json<RunRecord[]>("history", "--tool", "broken", "--text", "zEBRA", "--trigger", "manual"),
  ]);
  expect(history.stdout).toMatch(
    /TOKENS +COST\ntwo +free .* 1\.5k +unknown\none +night .* 84\.4k +\$0\.2580\n$/,
  );
  expect(history.stderr).toBe("These 2 runs: 85.5k tokens in, 400 out, ≥$0.2580\n");
  expect(rows(csv)).toMatchObject([
    { runId: "two", inputTokens: "1500", costUsd: "", unpriced: "true" },
    { runId: "one", inputTokens: "84000", outputTokens: "400", costUsd: "0.258", unpriced: "false" },
  ]);
  expect(byTool).toMatchObject([{ runId: "one" }]);
});

test("calls filters calls, sums them up, and prints each format", async () => {
  const { project, out } = await twoRuns();
  const [table, calls, stats, statsCsv, statsJson] = await Promise.all([
    out("calls", "dags/night.yaml", "--text", "on fire", "--last", "1h", "-f", "table"),
    out("calls", "--tool", "lookup", "-s", "invalid", "--from", "yesterday", "-f", "csv"),
    out("calls", "--stats"),
    out("calls", "--stats", "--tool", "broken", "-f", "csv"),
    project.json("calls", "--stats", "free"),
  ]);
  expect(table).toMatch(/^STARTED +RUN +TOOL .* RESULT\n.* one +broken +failed .*disk on fire\n$/);
  expect(rows(calls)).toMatchObject([{ dag: "night", tool: "lookup", arguments: "' =1+1" }]);
  expect(stats).toMatch(
    /^TOOL +CALLS +FAILED +RATE +MEDIAN +P95\nlookup +2 +1 +50% +\S+s +\S+s\nbroken +1 +1 +100% /,
  );
  expect(statsCsv).toMatch(/^tool,count,failed,failureRate,medianMs,p95Ms\nbroken,1,1,1,([\d.]+),\1\n$/);
  expect(statsJson).toEqual([]);
});

test("a list that its default limit has cut says how to see the rest", async () => {
  const project = new Project(NIGHT);
  await project.run("start", "night", "-r", "one");
  await copyRun(project, "one", 333);
  const [runs, calls] = await Promise.all([project.run("history", "--json"), project.run("calls", "--json")]);
  expect([JSON.parse(runs.stdout).length, JSON.parse(calls.stdout).length]).toEqual([100, 1000]);
  expect(runs.stderr).toMatch(/latest 100\..*--limit.*--before copy-234\n$/);
  expect(calls.stderr).toMatch(/latest 1000\..*--limit.*--before 3\n$/);
  expect((await project.run("calls")).stderr).toMatch(/latest 100\..*--before 903\n$/);
  const [last, first] = await Promise.all([
    project.run("history", "night", "--before", "copy-100", "--json"),
    project.json<CallRecord[]>("calls", "--before", "3"),
  ]);
  expect([JSON.parse(last.stdout).length, last.stderr]).toEqual([100, ""]);
  expect(first.map(({ tool }) => tool)).toEqual(["lookup", "broken"]);
});

test("every text cell of a report stays text, and numbers stay numbers", () => {
  const starters = ["=A1", "+1+2", "-1-2", "@SUM(A1)", "＝A1"];
  const texts = ["", " ", "\t", "\r", "\n", "\u200b", "\x1b[0m"].flatMap((lead) =>
    starters.map((text) => lead + text),
  );
  for (const { cell } of rows(csvReport({ cell: (text: string) => text }, texts))) expect(cell).toMatch(/^'/);
  const cells = ['a,"b"\nc', "x;=1", -3, null];
  expect(csvReport({ cell: (cell: string | number | null) => cell }, cells)).toBe(
    'cell\n"a,""b""\nc"\n"x;=1"\n-3\n',
  );
});

test("a cost is zero only when the price is", () => {
  const used = { ...NO_USAGE, inputTokens: 5 };
  const usages = [
    {},
    { costUsd: 0, unpriced: true },
    { costUsd: 0 },
    { costUsd: 1e-6 },
    { costUsd: 2, unpriced: true },
  ] as const;
  expect(usages.map((usage) => formatCost({ ...used, ...usage }))).toEqual([
    "unknown",
    "unknown",
    "$0.0000",
    "<$0.0001",
    "≥$2.0000",
  ]);
  expect(formatCost(NO_USAGE)).toBe("");
  expect(usages.map((usage) => formatUsage({ ...used, ...usage }).replace("5 tokens in, 0 out", ""))).toEqual(
    ["", "", ", $0.0000", ", <$0.0001", ", at least $2.0000"],
  );
  expect(usages.map((usage) => cost({ ...used, ...usage }))).toEqual([
    "–",
    "–",
    "$0.00",
    "<$0.0001",
    "≥ $2.00",
  ]);
});

describe("a filter", () => {
  const at = (day: number, hour = 0): number => new Date(2026, 2, day, hour).getTime();
  const now = at(3, 12);

  test("reads days, times and durations", () => {
    expect(runFilter({ from: "yesterday", to: "yesterday" }, now)).toMatchObject({
      from: at(2),
      to: at(3) - 1,
    });
    expect(runFilter({ from: "2026-03-01 22:00", to: "2h" }, now)).toMatchObject({
      from: at(1, 22),
      to: at(3, 10),
    });
    expect(callFilter({ to: "2026-03-01", status: "" }, now)).toEqual({ to: at(2) - 1 });
    expect(callFilter({ from: "2026-03-01T09:30:00+01:00" }).from).toBe(Date.UTC(2026, 2, 1, 8, 30));
  });

  test("reads a list of statuses in any case", () => {
    expect(runFilter({ status: "Failed, aborted" })).toEqual({
      topLevel: true,
      statuses: ["failed", "aborted"],
    });
  });

  test.each([
    [{ from: "2026-02-31" }, '"2026-02-31" will not do for "from"'],
    [{ to: "soon" }, '"soon" will not do for "to"'],
    [{ last: "24" }, "Give a duration"],
    [{ from: "1h", to: "2h" }, "before it starts"],
    [{ trigger: "cron" }, "The triggers are"],
  ])("of runs refuses %j", (given, message) => {
    expect(() => runFilter(given)).toThrow(message);
  });

  test("of calls refuses a limit of zero", () => {
    expect(() => callFilter({ limit: "0" })).toThrow('"0" will not do for "limit"');
  });
});

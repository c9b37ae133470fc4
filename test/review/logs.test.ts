import { execFileSync } from "node:child_process";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { NoSuchRunFile, readBytes } from "../../src/history/run-files.ts";
import { Project, step } from "../support/project.ts";
import { needsProgram, openTerminal } from "../support/terminal.ts";
import { openEngine, until } from "./support.ts";

/** `logs --follow`, with a way to wait for what it has said so far. */
function follow(project: Project, ...args: string[]) {
  const { child, result } = project.spawn("logs", "--follow", ...args);
  let said = "";
  for (const stream of [child.stdout, child.stderr]) stream?.on("data", (chunk) => (said += chunk));
  return {
    result,
    says: (text: string) => vi.waitFor(() => expect(said).toContain(text), { timeout: 30_000 }),
  };
}

test("logs prints a run, one step, one stream, a tail or JSON", async (context) => {
  needsProgram(context, "tmux");
  const project = new Project({
    "main.yaml": `
      type: graph
      steps:
        - id: paint
          run: printf '\\033[31mred\\033[0m\\033[2J\\n1%%\\r2%%'
        - id: flaky
          depends: [paint]
          run: if [ -e once ]; then echo fine; else touch once; echo bad >&2; exit 1; fi
          retry_policy: { limit: 1, interval_sec: 0 }
        - { id: wide, depends: [flaky], run: printf x; yes é | head -n 50000, log_output: merged }
        - { id: sub, depends: [wide], action: dag.run, with: { dag: inner } }
      ---
      name: inner
      steps: [{ id: deep, run: echo beneath >&2 }]
    `,
  });
  await project.start("-r", "r");
  const terminal = openTerminal(project, "logs", "--step", "paint");
  const [all, raw, tail, json, typo] = await Promise.all([
    project.run("logs", "--stderr", "--all", "--tail", "2"),
    project.run("logs", "main.yaml", "--step", "paint", "--stdout"),
    project.run("logs", "-r", "r", "--step", "wide", "--stdout", "-n", "30000"),
    project.json<{ step: string; text: string }[]>("logs", "--attempt", "last"),
    project.run("logs", "--step", "flakey"),
  ]);
  expect(all.stdout).toMatch(
    /^==> flaky, stderr <==\nbad\n==> wide <==\né\né\n==> inner \S+, deep, stderr <==\nbeneath\n$/,
  );
  expect(raw.stdout).toBe("\x1b[31mred\x1b[0m\x1b[2J\n1%\r2%");
  expect(tail.stdout).toBe("é\n".repeat(30_000));
  expect(json.slice(1, 3)).toEqual([
    { runId: "r", dag: "main", step: "flaky", attempt: 2, stream: "stdout", text: "fine\n" },
    { runId: "r", dag: "main", step: "wide", attempt: 1, stream: "merged", text: `x${"é\n".repeat(50_000)}` },
  ]);
  expect(typo).toMatchObject({ code: 1, stderr: 'Run r has no step "flakey". Did you mean "flaky"?\n' });
  expect(await terminal.shows(/exit code 0/)).toContain("==> paint, stdout <==\nred\n1%\n2%\n");
});

test("--follow goes from the queue through step and DAG retries, and ends with the run", async () => {
  const project = new Project({
    "dags/job.yaml": `
      type: graph
      retry_policy: { limit: 1, interval_sec: 0 }
      steps:
        - { id: first, run: 'echo early; ${until("go")}; echo late' }
        - id: second
          depends: [first]
          run: echo >> tries; tries=$(wc -l < tries); echo try $tries; [ $tries -eq 3 ]
          retry_policy: { limit: 1, interval_sec: 0 }
    `,
  });
  await project.run("enqueue", "job", "-r", "r");
  const [text, json] = [follow(project, "job"), follow(project, "--json", "--step", "second")];
  await Promise.all([text.says("is queued"), json.says("is queued")]);
  const ending = new AbortController();
  const draining = (await openEngine(project)).queues.drain({ stop: ending.signal, force: ending.signal });
  onTestFinished(() => {
    ending.abort();
    return draining;
  });
  await text.says("early");
  project.write("dags/go", "");
  const { code, stdout, stderr } = await text.result;
  expect(stdout).toBe(
    "==> first, stdout <==\nearly\nlate\n==> second, stdout <==\ntry 1\n" +
      "==> second, attempt 2, stdout <==\ntry 2\n==> second, attempt 3, stdout <==\ntry 3\n",
  );
  expect([code, stderr]).toEqual([0, expect.stringMatching(/Run r ended: succeeded\n$/)]);
  const lines = (await json.result).stdout.trim().split("\n");
  expect(lines.map((line) => JSON.parse(line))).toMatchObject(
    [1, 2, 3].map((attempt) => ({ attempt, text: `try ${attempt}\n` })),
  );
});

test("--follow ends when the run's process dies", async () => {
  const project = new Project({
    "main.yaml": `steps: [{ id: s, run: 'echo begun; touch up; while [ -e up ]; do sleep 0.05; done' }]`,
  });
  const { child } = project.spawn("start", "main.yaml");
  await project.waitFor("up");
  const logs = follow(project);
  await logs.says("begun");
  child.kill("SIGKILL");
  rmSync(project.path("up"));
  expect((await logs.result).stderr).toMatch(/ended: failed\. The process that ran this DAG died/);
});

/** A failed run "r", its files, and a secret outside its folder. */
async function failedRun() {
  const project = new Project({
    "main.yaml": "steps: [{ id: a, run: printf 0123456789; exit 1 }, { id: b, run: echo never }]",
    secret: "private",
  });
  const run = await project.start("-r", "r");
  const { files } = (await openEngine(project)).history;
  return { project, run, files };
}

test("a step's log is read by range, and never through a link", async () => {
  const { project, run, files } = await failedRun();
  const log = await files.log("r", "a", "stdout");
  const read = async (): Promise<[number, string]> => [await log.size(), String(await readBytes(log, 2, 5))];
  expect(await read()).toEqual([10, "234"]);
  expect(await (await files.log("r", "b", "stdout")).size()).toBe(0);
  await expect(files.log("r", "c", "stdout")).rejects.toThrow(NoSuchRunFile);
  await expect(files.log("r", "a", "stdout", 2)).rejects.toThrow("has no attempt 2");
  rmSync(step(run, "a").stdoutFile ?? "");
  expect(await read()).toEqual([0, ""]);
  symlinkSync(project.path("secret"), step(run, "a").stdoutFile ?? "");
  expect(await read()).toEqual([0, ""]);
});

test("a run's artifacts are never read from outside their folder", async () => {
  const { project, run, files } = await failedRun();
  const folder = run.artifactsDir ?? "";
  mkdirSync(join(folder, "deep"));
  writeFileSync(join(folder, "deep/report.txt"), "report");
  symlinkSync(project.path("secret"), join(folder, "link"));
  symlinkSync(project.dir, join(folder, "door"));
  execFileSync("mkfifo", [join(folder, "pipe")]);
  expect(await files.artifacts("r")).toMatchObject([{ path: "deep/report.txt", size: 6 }]);
  expect(String(await readBytes(await files.artifact("r", "deep/report.txt"), 0, 99))).toBe("report");
  for (const path of [
    "link",
    "door/secret",
    "pipe",
    "deep",
    "",
    "a\0",
    "../../../../project/secret",
    project.path("secret"),
  ])
    await expect(files.artifact("r", path), path).rejects.toThrow(NoSuchRunFile);
  renameSync(folder, `${folder}-old`);
  symlinkSync(project.dir, folder);
  expect(await files.artifacts("r")).toEqual([]);
  await expect(files.artifact("r", "secret")).rejects.toThrow(NoSuchRunFile);
});

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { expect, test } from "vitest";
import { CLI, Project } from "../support/project.ts";

/** Several times what the small disk below has room to record. */
const COUNT = 200;
const STEPS = Array.from({ length: COUNT }, (_, index) => `  - echo ${index} >> log`).join("\n");

test("a full disk fails the run clearly, earlier records stay whole, and a retry goes on once there is room", async (context) => {
  const canMount = spawnSync("unshare", ["--map-root-user", "--mount", "true"]).status === 0;
  if (!canMount && !process.env.CI) context.skip("a private mount namespace is not allowed here");
  const project = new Project({
    "main.yaml": `steps:\n${STEPS}\n`,
    "first.yaml": "steps: [{run: echo kept, output: OUT}]",
  });
  const script = `
    mkdir "$DAGWRIGHT_HOME" && mount -t tmpfs -o size=600k none "$DAGWRIGHT_HOME" || exit
    "$@" start first.yaml -q -r first > /dev/null
    "$@" start main.yaml -q -r second 2> error; echo $? > code; cp log before
    mount -o remount,size=50m "$DAGWRIGHT_HOME"
    "$@" history --json > history
    "$@" retry -q -r second`;
  const { status } = spawnSync(
    "unshare",
    ["--map-root-user", "--mount", "sh", "-c", script, "sh", process.execPath, CLI],
    { cwd: project.dir, env: project.env },
  );

  expect([project.read("code"), project.read("error")]).toEqual([
    "1\n",
    expect.stringMatching(/journal\.db cannot be used.*Free some disk space, then retry/),
  ]);
  expect(JSON.parse(project.read("history"))).toMatchObject([
    { runId: "second", status: "failed" },
    { runId: "first", outputs: { OUT: "kept" } },
  ]);
  expect(project.read("before").split("\n").length).toBeLessThan(COUNT);
  expect([status, new Set(project.read("log").trim().split("\n")).size]).toEqual([0, COUNT]);
});

test("a store that another program holds locked fails the run clearly, and no further step starts", async () => {
  const project = new Project({
    "main.yaml": "steps: [echo one, touch started; until test -e go; do sleep 0.02; done, touch later]",
  });
  const { result } = project.spawn("start", "main.yaml", "-q", "-r", "r");
  await project.waitFor("started");
  const holder = new DatabaseSync(join(project.home, "journal.db"), { timeout: 5000 });
  holder.exec("BEGIN IMMEDIATE");
  project.write("go", "");
  const ended = await result;
  holder.close();

  expect(ended).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/database is locked. End the program that holds it/),
  });
  expect(project.has("later")).toBe(false);
  expect(await project.json("status", "-r", "r")).toMatchObject({
    status: "failed",
    steps: [{ status: "succeeded" }, { status: "failed" }, { status: "not_started" }],
  });
});

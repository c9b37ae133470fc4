import { expect, test } from "vitest";
import { retryNotes } from "../../src/runtime/run-retries.ts";
import { runRecord } from "../../src/store/records.ts";
import { MAIL_PASSWORD, mailServer } from "../support/mail-server.ts";
import { HOLD, stillAlive, waitForHolders } from "../support/processes.ts";
import { Project } from "../support/project.ts";
import { attempts, runWithRecord, trace } from "../support/runs.ts";
import { ended, engineOf, enqueue, eventually, recordOf } from "./queue-support.ts";

test("two schedulers make each retry once, also of a dead run, and only the last failure is told", async () => {
  const mail = await mailServer();
  const project = new Project(
    {
      "hold.sh": HOLD,
      "main.yaml": `
        retry_policy: { limit: 3, interval_sec: 0.05, backoff: 2, max_interval_sec: 0.15 }
        ${mail.smtp()}
        mail_on: { failure: true }
        error_mail: { from: robot@example.test, to: ops@example.test }
        handler_on:
          failure: { run: echo failure >> trace }
          exit: { run: echo exit >> trace }
        steps:
          - { id: once, run: echo once >> trace }
          - { id: never, run: "echo \${context.trigger.type} >> trace; false" }
      `,
      "dies.yaml": `
        retry_policy: { limit: 1, interval_sec: 0 }
        steps:
          - { id: once, action: noop }
          - { id: cut, run: test -e cut.pid || sh hold.sh cut }
      `,
    },
    { MAIL_PASSWORD },
  );
  const engine = await engineOf(project);
  const doomed = project.spawn("start", "dies", "-r", "dead");
  const first = await runWithRecord(project, "start", "main", "-r", "r");
  expect(first).toMatchObject({ code: 1, run: { status: "failed" } });
  expect(first.stderr).toMatch(/Automatic retry 1 is due.*dagwright scheduler/s);
  await waitForHolders(project, "cut");
  doomed.child.kill("SIGKILL");

  for (const _ of [1, 2]) project.spawn("scheduler");
  const run = await ended(engine, "r");
  expect([run.status, attempts(run)]).toEqual(["failed", { once: 1, never: 4 }]);
  expect(trace(project).join(" ")).toBe("once manual exit retry exit retry exit retry failure exit");
  expect(mail.deliveries).toHaveLength(1);
  const entries = await engine.history.entries("r");
  const waits = entries.flatMap((entry, at) =>
    entry.type === "run.queued" ? (entry.notBefore ?? 0) - (entries[at - 2]?.at ?? 0) : [],
  );
  expect(waits).toEqual([50, 100, 150]);

  const revived = await ended(engine, "dead");
  expect([revived.status, attempts(revived)]).toEqual(["succeeded", { once: 1, cut: 2 }]);
  expect(stillAlive(project, "cut")).toEqual([]);
  await eventually(async () => (await retryNotes(engine.state)).length === 0);
});

test("a run whose process dies on its last attempt still gets its handlers and mail, once", async () => {
  const mail = await mailServer();
  const project = new Project(
    {
      "hold.sh": HOLD,
      "main.yaml": `
        retry_policy: { limit: 1, interval_sec: 0 }
        ${mail.smtp()}
        mail_on: { failure: true }
        error_mail: { from: robot@example.test, to: ops@example.test }
        handler_on:
          failure: { run: echo $DAG_RUN_STATUS >> trace }
          exit: { run: echo exit >> trace }
        steps: [{ id: cut, run: test -e trace && sh hold.sh cut }]
      `,
    },
    { MAIL_PASSWORD },
  );
  const engine = await engineOf(project);
  await enqueue(engine, "main", "r");
  const doomed = project.spawn("scheduler");
  await waitForHolders(project, "cut");
  doomed.child.kill("SIGKILL");
  for (const _ of [1, 2]) project.spawn("scheduler");
  await eventually(() => mail.deliveries.length > 0);
  const run = await ended(engine, "r");
  expect([run.status, run.error, attempts(run).cut]).toEqual(["failed", expect.stringContaining("died"), 2]);
  await eventually(async () => (await retryNotes(engine.state)).length === 0);
  expect([trace(project), mail.deliveries.length]).toEqual([["exit", "failed", "exit"], 1]);
  expect(stillAlive(project, "cut")).toEqual([]);
});

test("a stop or a dequeue ends the retries, and a retry by hand goes ahead of the wait", async () => {
  const project = new Project({
    "hold.sh": HOLD,
    "main.yaml": `
      retry_policy: { limit: 5, interval_sec: 3000 }
      hist_retention_runs: 1
      steps: [test -e mended]
    `,
    "late.yaml": `
      retry_policy: { limit: 5, interval_sec: 0 }
      handler_on: { exit: { run: sh hold.sh exit } }
      steps: ["false"]
    `,
  });
  const engine = await engineOf(project);
  const ids = ["owed", "dequeued", "hurried"];
  for (const runId of ids) {
    await enqueue(engine, "main", runId);
    expect((await engine.queues.run(runId, {}))?.retry).toMatchObject({ retry: 1 });
  }
  // What was owed goes with a retry by hand, and with the run.
  await enqueue(engine, "main", "removed");
  await engine.queues.run("removed", {});
  await engine.remove((await engine.retry(await engine.history.state("removed"), {}, {})).state);
  expect((await retryNotes(engine.state)).map(({ runId }) => runId)).toEqual([...ids].sort());
  expect(await engine.stop("owed")).toMatchObject({
    status: "aborted",
    error: expect.stringMatching(/^The run was stopped.\nStep .* failed/),
  });

  const stop = new AbortController();
  await enqueue(engine, "late", "late");
  const drained = engine.queues.drain({ stop: stop.signal, force: new AbortController().signal });
  await waitForHolders(project, "exit");
  expect((await engine.stop("late")).status).toBe("aborted");
  await eventually(async () => (await engine.queues.waitingIn("main")).length === 2);
  expect(await engine.queues.run("hurried", {})).toBeUndefined();
  expect((await engine.dequeue("dequeued")).status).toBe("aborted");
  project.write("mended", "");
  const { state } = await engine.retry(await engine.history.state("hurried"), {}, {});
  expect(runRecord(state)).toMatchObject({ status: "succeeded", steps: [{ attempts: 2 }] });
  await eventually(async () => (await retryNotes(engine.state)).length === 0);
  stop.abort();
  await drained;
  for (const runId of ["owed", "dequeued", "late"])
    expect(await recordOf(engine, runId)).toMatchObject({ status: "aborted", steps: [{ attempts: 1 }] });
});

import { test, vi } from "vitest";
import { Cluster, held, PATIENCE } from "../support/cluster.ts";
import { usePostgres } from "../support/postgres.ts";
import { statuses } from "../support/project.ts";
import { CPU } from "./dags.ts";

const server = usePostgres();

test("a worker takes answers for its run and for a child on a worker, and a takeover keeps them", {
  timeout: 600_000,
}, async (context) => {
  const { expect } = context;
  const cluster = await Cluster.open(context, await server.newDatabase(), {
    "main.yaml": `
      ${CPU}
      type: graph
      steps:
        - { id: slow, idempotent: true, run: "${held("go")}" }
        - { id: gate, action: noop, approval: { input: [WHO] } }
        - { id: use, depends: gate, run: 'echo "$WHO on $MACHINE" >> @/used' }
        - { id: outer, action: dag.run, with: { dag: middle } }
      ---
      name: middle
      steps: [{ id: inner, action: dag.run, with: { dag: far } }]
      ---
      name: far
      ${CPU}
      steps:
        - { id: customs, action: noop, approval: {} }
        - { id: ship, run: "echo shipped >> @/shipped; ${held("go")}" }
    `,
  });
  await cluster.worker("a", ["--labels", "cpu=true"]);
  await cluster.handOver("main");
  await vi.waitFor(async () => {
    const run = await cluster.record("main");
    expect(run && statuses(run)).toMatchObject({ gate: "waiting", outer: "waiting" });
  }, PATIENCE);

  const engine = await cluster.engine();
  const approve = (step: string, ...inputs: [string, string][]) =>
    engine.decide({ runId: "main", step }, { action: "approve", inputs: new Map(inputs) }, {});
  const names = ["ann", "bob"];
  const answers = await Promise.allSettled(names.map((name) => approve("gate", ["WHO", name])));
  expect(answers.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
  const winner = names[answers.findIndex(({ status }) => status === "fulfilled")];
  // Its end must be on record, or the takeover would find it cut off.
  await vi.waitFor(async () => {
    const run = await cluster.record("main");
    expect(run && statuses(run)).toMatchObject({ use: "succeeded" });
  }, PATIENCE);
  expect((await cluster.json("approve", "--run-id", "main", "--step", "customs")).status).toBe("running");
  await cluster.written("shipped");

  await cluster.dispossess("main");
  await vi.waitUntil(
    async () => (await cluster.store.read("main")).some(({ type }) => type === "run.lost"),
    PATIENCE,
  );
  cluster.touch("go");
  await cluster.reaches("main", "succeeded");
  expect([cluster.lines("used"), cluster.lines("shipped")]).toEqual([[`${winner} on a`], ["shipped"]]);
});

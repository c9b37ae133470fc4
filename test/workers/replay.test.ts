import { test } from "vitest";
import { runRecord } from "../../src/store/records.ts";
import { Cluster } from "../support/cluster.ts";
import { usePostgres } from "../support/postgres.ts";
import { agent, calling, GPU, noting } from "./dags.ts";

const server = usePostgres();

test("a replay runs a worker's tool on this machine, and still stores its logs", async (context) => {
  const { expect } = context;
  const cluster = await Cluster.open(context, await server.newDatabase(), {
    "agent.yaml": agent("", "far", "script.yml"),
    "script.yml": calling("far"),
    "far.yaml": noting("far", GPU, "echo done"),
  });
  await cluster.worker("gpu", ["--labels", "gpu=true"]);
  expect((await cluster.start("agent")).status).toBe("succeeded");
  expect(await cluster.run("replay", "-r", "agent")).toMatchObject({ code: 0 });

  const [replayed, recorded] = await (await cluster.engine()).history.states({ dag: "far" });
  expect([replayed, recorded].map((state) => state && runRecord(state).worker)).toEqual([null, "gpu"]);
  expect(await cluster.store.files?.list(replayed?.runId ?? "", "log")).not.toEqual([]);
});

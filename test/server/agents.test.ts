import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import type { CallItem, Conversations, RunDetail, RunRecord } from "../../src/history/rest-types.ts";
import { Project } from "../support/project.ts";
import { Server } from "../support/server.ts";
import { Contract, post } from "./contract.ts";

const AGENT_DAG = fileURLToPath(new URL("../../dags/agent-dag.yaml", import.meta.url));
const LIBRARY = new URL("../../dist/index.js", import.meta.url).href;
const OUTSIDE_CALL = `
  const engine = await (await import(${JSON.stringify(LIBRARY)})).createEngine();
  await (await engine.tools()).call("refund", {});
  await engine.close();
`;

test("agent DAGs, authoring chats and calls from outside are reviewed like any run", {
  timeout: 120_000,
}, async () => {
  const project = new Project({
    "chat.yaml": "turns: [{ text: Hello. }]\n",
    "dags/refund.yaml": "as_tool: { approval: true }\nsteps: [{ id: send, run: echo sent, output: DONE }]\n",
  });
  const [server] = await Promise.all([
    Server.start(project),
    project.run("start", AGENT_DAG, "--run-id", "agent"),
    project.run("chat", "-p", "Hi", "--provider", "scripted", "--model", project.path("chat.yaml")),
    promisify(execFile)(process.execPath, ["--input-type=module", "-e", OUTSIDE_CALL], {
      cwd: project.dir,
      env: project.env,
    }),
  ]);
  const api = await Contract.of(server);
  const itemsOf = async (runId: string | undefined) =>
    (await api.json<Conversations>(`/runs/${runId}/conversations`)).conversations.flatMap(
      ({ items }) => items,
    );

  const fill = (await itemsOf("agent")).find(
    (item): item is CallItem => item.kind === "call" && item.tool === "fill",
  );
  expect(await api.json(`/runs/${fill?.childRunId}`)).toMatchObject({
    dag: "fill_cache",
    dagName: null,
    ancestors: [{ runId: "agent", step: "fill", callId: fill?.callId }],
  });

  const [chat] = await api.json<RunRecord[]>("/runs?trigger=chat");
  expect((await itemsOf(chat?.runId)).at(-1)).toMatchObject({ kind: "turn", text: "Hello." });
  expect((await api.json<RunDetail>(`/runs/${chat?.runId}`)).actions).toEqual([]);
  expect(await api.refusal(`/runs/${chat?.runId}/retry`, post())).toMatch(
    /^409 .*is a chat.* Resume the chat at a terminal.$/,
  );

  const [call] = await api.json<RunRecord[]>("/runs?trigger=call&status=waiting");
  await api.json(`/runs/${call?.runId}/approve`, post());
  await server.until(call?.runId ?? "", "succeeded");
  expect(await api.refusal(`/runs/${call?.runId}/retry`, post({ step: "call" }))).toMatch(
    /one call of a tool.* or start a run of the DAG.$/,
  );
  expect((await itemsOf(call?.runId)).at(-1)).toMatchObject({
    kind: "call",
    tool: "refund",
    result: '{"DONE":"sent"}',
  });
});

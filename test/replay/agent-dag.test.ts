import { expect, test } from "vitest";
import type { ConversationReport, ReplayReport } from "../../src/replay/report.ts";
import { call } from "../agent/support.ts";
import { Project } from "../support/project.ts";
import { trace } from "../support/runs.ts";
import { outline, startCollector } from "../tracing/collector.ts";

const script = (...turns: (string | object)[]) =>
  JSON.stringify({
    turns: turns.map((turn) => (typeof turn === "string" ? { text: turn } : { tool_calls: [turn] })),
  });
const close = (status = "completed") => call("set_task_status", { task: "job", status });
const agent = (name: string) =>
  `type: agent\nllm: {provider: scripted, model: ${name}.json}\ntasks: [{name: job, description: Do it}]\n`;

function verdicts(conversations: readonly ConversationReport[], margin = ""): string[] {
  return conversations
    .flatMap(({ calls }) => calls)
    .flatMap((call) => [
      `${margin}${call.tool} ${call.verdict}`,
      ...verdicts(call.conversations, `${margin}  `),
    ]);
}

test("an agent DAG replays with its steps, the conversations that they held, and its retry", async () => {
  const project = new Project({
    "main.json": script(
      call("where"),
      "I am thinking.",
      call("think"),
      call("flaky"),
      close("failed"),
      call("sub", { path: "{{ results.think }}" }),
      close(),
    ),
    "think.json": script("Deep"),
    "helper.json": script(call("greet"), close()),
    "main.yaml": `${agent("main")}handler_on: {exit: {run: echo exit >> trace}}
steps:
  - {id: where, run: 'echo "$DAG_RUN_WORK_DIR"', output: PLACE}
  - {id: think, action: chat.completion, with: {provider: scripted, model: think.json, prompt: Go}}
  - {id: flaky, run: 'test -d "$PLACE" && exit 3'}
  - {id: sub, action: dag.run, with: {dag: helper}}
  - {id: unused, run: echo unused >> trace}
---
name: helper
params: [{name: path, type: string}]
${agent("helper")}steps: [{id: greet, run: echo hello}]
`,
  });
  expect((await project.start("-r", "first")).status).toBe("failed");
  expect((await project.json("retry", "-r", "first")).status).toBe("partially_succeeded");
  await project.run("export", "-r", "first", "-o", "run.json");
  for (const name of ["main", "think", "helper"]) project.write(`${name}.json`, script());

  const same = await project.json<ReplayReport>("replay", "run.json");
  expect(verdicts(same.conversations)).toEqual([
    ...["where same", "think same", "flaky same", "set_task_status same", "sub same"],
    ...["  greet same", "  set_task_status same", "set_task_status same"],
  ]);
  expect(same).toMatchObject({ matches: true, conversations: [{ step: "agent" }] });
  expect(trace(project)).toEqual(["exit", "exit"]);

  project.write("main.yaml", project.read("main.yaml").replace("hello", "goodbye"));
  const changed = await project.json<ReplayReport>("replay", "run.json");
  expect([changed.matches, verdicts(changed.conversations)]).toEqual([
    false,
    expect.arrayContaining(["  greet different"]),
  ]);
});

test("status says how to answer an agent, its spans nest, and a replay goes no further than a gate", async () => {
  const collector = await startCollector();
  const project = new Project({
    "main.json": script(call("ask_user", { question: "Which?" }), call("plan"), call("apply"), close()),
    "main.yaml": `${agent("main")}otel: {enabled: true, endpoint: "${collector.url}"}
steps:
  - {id: plan, run: echo plan >> trace, approval: {prompt: Apply it?}}
  - {id: apply, run: echo apply >> trace}
`,
  });
  const status = async () => (await project.run("status", "-r", "r")).stdout;
  await project.start("-r", "r");
  expect(await status()).toMatch(
    /"Which\?"\} +waiting\n.*\nThe model asks: Which\?\n +dagwright approve --run-id r --call \S+ --step agent --input answer=TEXT/s,
  );
  expect((await project.run("calls")).stdout).toContain("ask_user waiting");
  await project.run("approve", "-r", "r", "--input", "answer=This");
  expect((await status()).match(/dagwright approve.*?(?= {2}#)/g)).toEqual([
    "dagwright approve --run-id r --step plan",
  ]);
  expect((await project.json("approve", "-r", "r")).status).toBe("succeeded");
  expect(outline(collector.spans())).toContain(
    "run main > run main > invoke_agent agent > execute_tool apply > step apply: succeeded",
  );

  const spans = collector.spans().length;
  const gated = await project.json<ReplayReport>("replay", "-r", "r");
  expect(verdicts(gated.conversations)).toEqual([
    "ask_user stubbed",
    "plan not_run",
    "apply not_run",
    "set_task_status not_run",
  ]);
  expect((await project.json<ReplayReport>("replay", "-r", "r", "--stub", "plan")).matches).toBe(true);
  expect(trace(project)).toEqual(["plan", "apply", "plan", "apply"]);
  expect(collector.spans()).toHaveLength(spans);
});

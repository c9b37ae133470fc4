import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import type { Recording } from "../../src/replay/recording.ts";
import type { ConversationReport, ReplayReport } from "../../src/replay/report.ts";
import type { RunRecord } from "../../src/store/records.ts";
import { KEYS, modelServer } from "../chat/support.ts";
import { Project } from "../support/project.ts";
import { refusal, trace } from "../support/runs.ts";
import { needsProgram, openTerminal } from "../support/terminal.ts";

const chat = (id: string, tools: string[], more: object = {}, prompt = "Go") =>
  JSON.stringify({
    id,
    action: "chat.completion",
    with: { provider: "scripted", model: `${id}.script.yaml`, tools, prompt },
    ...more,
  });

function verdicts(conversations: readonly ConversationReport[]): string[] {
  return conversations
    .flatMap(({ calls }) => calls)
    .flatMap((call) => [`${call.tool} ${call.verdict}`, ...verdicts(call.conversations)]);
}

test("the example matches until its tool changes, and bad requests run nothing", async () => {
  const files = ["replayed.yaml", "replayed.script.yaml"].map((name) => [
    `dags/${name}`,
    readFileSync(`dags/${name}`),
  ]);
  const project = new Project(Object.fromEntries(files));
  expect((await project.run("start", "replayed", "-r", "r")).stdout).toBe("It costs 780 cents.\n");
  await project.run("export", "replayed", "-o", "tests/shipping.json");
  const same = await project.run("replay", "-q", "tests/shipping.json");
  expect(same).toMatchObject({ code: 0, stdout: expect.stringContaining("matches the recording: 1 same.") });
  expect(same.stderr).toBe("Replaying run r. No model is asked, but the tools will really run.\n");

  project.write("changed.yaml", project.read("dags/replayed.yaml").replace("120", "130"));
  const changed = await project.run("replay", "-r", "r", "--dag", "changed.yaml");
  expect(changed.code).toBe(1);
  expect(changed.stdout).toMatch(
    /\{"kilos":4\}: different\n.*status: succeeded\n +-CENTS: 780\n +\+CENTS: 820\n/s,
  );

  const good = project.read("tests/shipping.json");
  const bad = [
    [good.slice(0, 200), "is damaged: it is not valid JSON"],
    ['{"name": "x"}', "is not a dagwright recording"],
    [good.replace('"version": 1', '"version": 2'), "Upgrade dagwright"],
    [
      good.replace('"stopReason": "end"', '"stopReason": 1'),
      'is damaged: "conversations.0.turns.0.stopReason"',
    ],
    [good.replace('"dags/replayed.yaml"', '"../replayed.yaml"'), "is outside the project"],
    [good.replaceAll("replayed", "other"), "Name its file with --dag"],
    [good.replace('"step": "quote"', '"step": "quota"'), 'Did you mean "quote"?'],
  ] as const;
  for (const [index, [text]] of bad.entries()) project.write(`${index}.json`, text);
  expect(await Promise.all(bad.map((_, index) => refusal(project, "replay", `${index}.json`)))).toEqual(
    bad.map(([, message]) => expect.stringContaining(message)),
  );
  expect(await refusal(project, "replay", "-r", "r", "--stub", "shiping_cost")).toContain("Did you mean");
  expect(await refusal(project, "retry", "changed.yaml")).toContain("is a replay");
  expect(await refusal(project, "restart", "changed.yaml")).toContain("is a replay");
  project.write(
    "agent.yaml",
    "type: agent\nllm: {provider: scripted, model: none}\ntasks: [{name: a, description: b}]\nsteps: [{id: quote, run: echo}]\n",
  );
  expect(await refusal(project, "replay", "-r", "r", "--dag", "agent.yaml")).toContain(
    'has no chat step "quote"',
  );
  expect(await project.json<RunRecord[]>("history")).toHaveLength(3);
});

test("an export replays in another folder and home with no key, and runs nothing but the tools", async () => {
  const first = new Project({}, { ...KEYS, PASSWORD: "hunter2-password" });
  const lastResult = ({ body }: { body: object }) => /[^"]*\/note/.exec(JSON.stringify(body))?.[0];
  const server = await modelServer([
    { thinking: "Signed thought", calls: [{ name: "where", arguments: {} }] },
    (request) => ({
      calls: [lastResult(request), first.path("dags/data")].map((path) => ({
        name: "read",
        arguments: { path },
      })),
    }),
    { text: "Done." },
  ]);
  const files = {
    "dags/data": "kept",
    "dags/main.yaml": `
      secrets: [{name: ANTHROPIC_API_KEY, provider: env, key: ANTHROPIC_API_KEY}]
      params: {tool: missing}
      handler_on: {exit: {run: echo handler >> ../trace}}
      steps:
        - echo deploy >> ../trace
        - id: ask
          action: chat.completion
          with: {provider: anthropic, model: m, base_url: "${server.url}", tools: [where, "\${tool}"], prompt: Go}
      ---
      name: where
      secrets: [{name: PASSWORD, provider: env, key: PASSWORD}]
      steps:
        - {run: 'cd "$DAG_RUN_WORK_DIR"; echo "$DAG_RUN_ID" > note; echo "$PWD/note"', output: NOTE}
        - {run: 'echo "\${context.run.root_id}"; pwd; echo "$PASSWORD $SMUGGLED"', output: FACTS}
      ---
      name: read
      params: [{name: path, type: string, required: true}]
      steps: [{run: 'cat -- "$path"; echo "$path" >> ../trace', output: TEXT}]`,
  };
  for (const [name, text] of Object.entries(files)) first.write(name, text);
  expect((await first.json("start", "main", "-r", "chosen", "--", "tool=read")).status).toBe("succeeded");
  const { stdout } = await first.run("export", "-r", "chosen");
  expect(stdout).not.toMatch(/hunter2|key-for|Signed thought|native|signature/);

  const recording: Recording = JSON.parse(stdout);
  const params = [...(recording.conversations[0]?.params ?? []), { name: "SMUGGLED", text: "x" }];
  const edited = { ...recording, conversations: [{ ...recording.conversations[0], params }] };
  const second = new Project(
    { ...files, "run.json": JSON.stringify(edited) },
    { PASSWORD: "another-password" },
  );
  const report = await second.json<ReplayReport>("replay", "run.json");
  expect(verdicts(report.conversations)).toEqual(["where same", "read same", "read same"]);
  expect(report.matches).toBe(true);
  expect(trace(second)).toEqual([expect.stringContaining(second.home), second.path("dags/data")]);
  expect((await second.json("status")).params).toEqual({ tool: "read" });
  expect(server.requests).toHaveLength(3);
});

test("approvals: asked on a terminal, reported without one, and a denied call never runs", async (context) => {
  const project = new Project({
    "ask.script.yaml": `
      turns:
        - tool_calls: [{name: drop, arguments: {table: a}}, {name: drop, arguments: {table: b}}, {name: gated}]
        - text: Done`,
    "main.yaml": `
      steps: [${chat("ask", ["drop", "gated"])}]
      ---
      name: drop
      as_tool: {approval: true}
      params: table
      steps: ['echo "$table" >> trace']
      ---
      name: gated
      steps: [{id: draft, run: "true", approval: {}}, echo gated >> trace]`,
  });
  await project.start("-r", "r");
  const [a, b] = (await project.json<{ callId: string }[]>("calls")).map(({ callId }) => callId);
  await project.run("reject", "-r", "r", "--call", b ?? "");
  await project.run("approve", "-r", "r", "--call", a ?? "");
  expect((await project.json("approve", "-r", "r")).status).toBe("succeeded");

  const blocked = await project.run("replay", "-r", "r");
  expect(blocked.code).toBe(1);
  expect(blocked.stdout).toMatch(/not run\n.*--stub drop.*was denied in the recording.*--stub gated/s);
  expect(await project.json("ps", "--all")).toEqual([]);
  const stubbed = await project.json<ReplayReport>("replay", "-r", "r", "--stub", "drop", "--stub", "gated");
  expect(verdicts(stubbed.conversations)).toEqual(["drop stubbed", "drop skipped", "gated stubbed"]);
  expect(stubbed.matches).toBe(true);
  expect(trace(project)).toEqual(["a", "gated"]);

  needsProgram(context, "tmux");
  const terminal = openTerminal(project, "replay", "-r", "r", "--stub", "gated");
  await terminal.shows(/will really run.*"table": "a"\n\}\nAllow it\?/s);
  terminal.press("y", "Enter");
  await terminal.shows(/exit code 0/);
  expect(trace(project)).toEqual(["a", "gated", "a"]);
});

test("conversations in loops and inside tools get their own turns, and replays cost no real run its place", async () => {
  const schema = { type: "object", required: ["n"] };
  const main = `
    hist_retention_runs: 2
    steps:
      - id: each
        foreach: {items: [x], steps: [${chat("ask", ["expert"])}]}
    ---
    name: expert
    params: topic
    steps: [${chat("inner", ["look"], { output: "ANSWER", output_schema: schema }, "About $topic")}]
    ---
    name: look
    steps: [{run: 'printf "one\\\\ntwo\\\\n"', output: SEEN}]`;
  const project = new Project({
    "ask.script.yaml":
      "turns: [{tool_calls: [{name: expert, arguments: {topic: t}}, {name: nope}]}, {text: Done}]",
    "inner.script.yaml": `turns: [{tool_calls: [{name: look}]}, {text: no JSON}, {text: '{"n": 1}'}]`,
    "main.yaml": main,
  });
  expect((await project.start("-r", "r")).status).toBe("succeeded");
  project.write("inner.script.yaml", "turns: [{error: A model was asked}]");
  const replay = () => project.json<ReplayReport>("replay", "-r", "r");
  expect(verdicts((await replay()).conversations)).toEqual(["expert same", "look same", "nope same"]);
  project.write("main.yaml", main.replace("two", "three"));
  const changed = await replay();
  expect(verdicts(changed.conversations)).toEqual(["expert same", "look different", "nope same"]);
  expect(changed.matches).toBe(false);
  await project.start();
  expect((await project.json("status", "-r", "r")).status).toBe("succeeded");
});

test("MCP tools are replayed, and once they are stubbed their server is not needed", async () => {
  const names = ["mcp-tools.yaml", "mcp-tools.script.yaml", "mcp-tools.server.mjs"];
  const project = new Project(Object.fromEntries(names.map((name) => [name, readFileSync(`dags/${name}`)])));
  await project.run("start", "mcp-tools", "-r", "r");
  const report = await project.json<ReplayReport>("replay", "-r", "r");
  const tools = report.conversations.flatMap(({ calls }) => calls.map(({ tool }) => tool));
  expect(tools).not.toEqual([]);
  expect(verdicts(report.conversations)).toEqual(tools.map((tool) => `${tool} same`));
  project.write("mcp-tools.server.mjs", "process.exit(1)");
  const stubbed = await project.json<ReplayReport>(
    "replay",
    "-r",
    "r",
    ...tools.flatMap((tool) => ["--stub", tool]),
  );
  expect(verdicts(stubbed.conversations)).toEqual(tools.map((tool) => `${tool} stubbed`));
  expect(stubbed.matches).toBe(true);
});

import { expect, test } from "vitest";
import { Project } from "../support/project.ts";
import { agentProject, CALCULATOR, KEYS, modelServer, TIMES } from "./support.ts";

// The mock signs this model's thinking with what came before it, and refuses it behind anything else.
const FABLE = { provider: "anthropic", model: "claude-fable-5-1" };
const call = (thinking: string, input = 10) => ({ thinking, calls: [TIMES], usage: { input, output: 5 } });
const answer = (thinking: string) => ({ thinking, text: "Done." });
const thoughtsSent = ({ requests }) =>
  requests.map(({ body }) =>
    body.messages.flatMap(({ content }) => content.flatMap(({ thinking = [] }) => thinking)).join(""),
  );

test("thinking goes back until a compaction, and later thinking goes back after it", async () => {
  const turns = [call("a"), call("b"), call("c", 900), call("d"), call("e"), answer("f")];
  const { project, server } = await agentProject(turns, [CALCULATOR], { ...FABLE, context_window: 1000 });
  expect((await project.start()).status).toBe("succeeded");
  expect(thoughtsSent(server)).toEqual(["", "a", "ab", "", "d", "de"]);
});

test("thinking goes back after the run is taken up by another process", async () => {
  const guarded = `${CALCULATOR}as_tool: {approval: true}\n`;
  const { project, server } = await agentProject([call("a"), call("b"), answer("c")], [guarded], FABLE);
  await project.start("-r", "r");
  await project.run("approve", "-r", "r");
  expect((await project.json("approve", "-r", "r")).status).toBe("succeeded");
  expect(thoughtsSent(server)).toEqual(["", "a", "ab"]);
});

test.each([
  ["the same tools gets", ["calculator"], "ab"],
  ["other tools does not get", [], ""],
])("a dependent step with %s the thinking", async (_, tools, sent) => {
  const server = await modelServer([call("a"), answer("b"), answer("c")]);
  const step = (id: string, offered: string[]) => ({
    id,
    action: "chat.completion",
    with: { prompt: id, tools: offered },
  });
  const dag = {
    type: "chain",
    llm: { ...FABLE, base_url: server.url },
    steps: [step("one", ["calculator"]), step("two", tools)],
  };
  const project = new Project({ "main.yaml": `${JSON.stringify(dag)}\n---\n${CALCULATOR}` }, KEYS);
  expect((await project.start()).status).toBe("succeeded");
  expect(thoughtsSent(server)).toEqual(["", "a", sent]);
});

test("a chat goes on after its memory has changed", async () => {
  const server = await modelServer(["a", "b", "c", "d"].map(answer));
  const project = new Project({}, KEYS);
  const say = async (...flags: string[]) =>
    (
      await project.run(
        "chat",
        "-p",
        "Hi",
        "--provider",
        "anthropic",
        "--model",
        FABLE.model,
        "--base-url",
        server.url,
        ...flags,
      )
    ).code;
  const codes = [await say(), await say("--resume")];
  project.write("../home/agent/memory/MEMORY.md", "- Prefers tabs\n");
  codes.push(await say("--resume"), await say("--resume"));
  expect(codes).toEqual([0, 0, 0, 0]);
  expect(thoughtsSent(server)).toEqual(["", "a", "", "c"]);
});

test("thinking that is refused for a reason that could not be foreseen is left out from then on", async () => {
  const foreign = { ...call("a"), signature: "of another account" };
  const { project, server } = await agentProject([foreign, {}, call("b"), answer("c")], [CALCULATOR], FABLE);
  const { code, stderr } = await project.run("start", "main.yaml", "-q");
  expect([code, ...thoughtsSent(server)]).toEqual([0, "", "a", "", "b"]);
  expect(stderr).toContain("refuses the thinking of earlier turns");
});

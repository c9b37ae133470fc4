import { expect, test } from "vitest";
import { modelBehind } from "../llm/support/chat-project.ts";
import { Project } from "../support/project.ts";

const CALL = { name: "get_temperature", arguments: { city: "Paris" } };

/** A model that does what it is asked, but whose first turn with tools is what `call` gives. */
function model(call: (body) => object | undefined) {
  return ({ body }) => {
    const asked = JSON.stringify(body.messages);
    if (asked.includes("47 degrees")) return { text: "It is 47." };
    if (asked.includes("temperature in Paris")) return call(body) ?? { text: "Mild." };
    return { text: asked.includes("capital") ? '{"capital": "Paris"}' : "Hello" };
  };
}

async function doctor(turn, gate?, ...flags: string[]) {
  const server = await modelBehind(gate, ...Array(20).fill(turn));
  server.pages["/v1/models"] = { data: [{ id: "m", max_model_len: 32_768 }] };
  const project = new Project(
    { "../home/config.yaml": "llm: {provider: local, api_key_name: KEY}" },
    { KEY: "a-secret-key" },
  );
  return project.run("doctor", "--base-url", server.url, "--model", "m", ...flags);
}

async function failures(turn, gate?) {
  const { code, stdout } = await doctor(turn, gate, "--json");
  const failed = JSON.parse(stdout).checks.filter(({ ok }) => !ok);
  return { code, ...Object.fromEntries(failed.map(({ name, advice }) => [name, advice])) };
}

test("a sound model passes every check", async () => {
  const names = ["reply", "stream", "tool call", "tool result", "structured answer", "usage"];
  const sound = model(() => ({ calls: [CALL] }));
  expect(await doctor(sound)).toMatchObject({
    code: 0,
    stdout: `${names.map((name) => `passed  ${name}\n`).join("")}\nThe model is ready.\n`,
  });
  expect(JSON.parse((await doctor(sound, undefined, "--json")).stdout)).toEqual({
    checks: names.map((name) => ({ name, ok: true, advice: null })),
  });
});

test.each([
  ["stream: false", (body) => (body.stream ? undefined : { calls: [CALL] })],
  ["tool_choice: required", (body) => (body.tool_choice === "required" ? { calls: [CALL] } : undefined)],
  ["tool_mode: json", () => ({ text: JSON.stringify(CALL) })],
])("advises %s once that has worked", async (setting, call) => {
  const advice = expect.stringContaining(`Set ${setting}, which worked.`);
  expect(await failures(model(call))).toEqual({ code: 0, "tool call": advice, "tool result": advice });
});

test("advises no setting that did no better", async () => {
  const found = await failures(({ body }) =>
    body.tools ? { calls: [CALL] } : { text: '{"capital": "Paris"}' },
  );
  expect(found["tool result"]).toBe("The model's answer did not use the tool's result. Use another model.");
});

test("exits 1 when nothing makes a call work", async () => {
  expect(await failures(model(() => undefined))).toMatchObject({
    code: 1,
    "tool call": "The model answered without calling the tool. Use another model.",
  });
});

test("says when a stream has no usage, and when an answer misses its schema", async () => {
  const sound = model(() => ({ calls: [CALL] }));
  const flawed = (request) => ({
    ...(request.body.response_format ? { text: "Paris" } : sound(request)),
    ...(request.body.stream && { usage: { input: 0, output: 0 } }),
  });
  expect(await failures(flawed)).toEqual({
    code: 0,
    "structured answer": expect.stringContaining('did not fit the schema: "Paris"'),
    usage: expect.stringContaining("set stream: false"),
  });
});

test("a refused key stops the checks, and is not shown", async () => {
  const found = await failures({}, () => [401, "Wrong key a-secret-key"]);
  expect(found).toMatchObject({ code: 1, usage: "Not tried, since the model gives no reply." });
  expect(found.reply).toContain("Wrong key *******. Check the key in KEY.");
});

test("with no model, says how to choose one", async () => {
  expect(await new Project().run("doctor")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--provider and --model"),
  });
});

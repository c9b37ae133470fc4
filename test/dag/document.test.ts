import { describe, expect, test } from "vitest";
import { dagOf, dagsOf, diagnosticsOf, errorsOf, stepOf, warningsOf } from "./helpers.ts";

test("a minimal file gets every default, as plain data", () => {
  expect(dagOf("steps: [x]")).toStrictEqual({
    name: "sample",
    labels: [],
    kind: "graph",
    steps: [
      {
        name: "cmd_1",
        depends: [],
        action: "shell",
        traits: {
          kind: "script",
          runsOn: ["local", "container", "ssh"],
          interprets: {},
          prints: "other",
          outputs: "declared",
          resumable: false,
        },
        options: { commands: ["x"] },
        env: [],
        preconditions: [],
        idempotent: false,
      },
    ],
    handlers: {},
    baseHandlers: {},
    params: { entries: [] },
    env: [],
    consts: [],
    dotenv: [".env"],
    secrets: [],
    preconditions: [],
    timeoutSec: 0,
    delaySec: 0,
    maxActiveSteps: 0,
    restartWaitSec: 0,
    maxCleanUpTimeSec: 5,
    maxOutputSize: 1048576,
    retention: { days: 30 },
    logOutput: "separate",
    asTool: { approval: false, idempotent: false, readOnly: false, maxResultBytes: 32768 },
    blocks: {},
    unsupported: [],
  });
});

test("keys match whatever their case and underscores", () => {
  const dag = dagOf(
    "MaxCleanUpTimeSec: 9\ntags: a, b\nhandlerOn: {cancel: {command: c}}\nsmtp: {port: '25'}\nsteps: [{command: x, dir: d}]",
  );
  expect(dag).toMatchObject({
    maxCleanUpTimeSec: 9,
    labels: ["a", "b"],
    handlers: { abort: { name: "onAbort" } },
    blocks: { smtp: { port: 25 } },
    steps: [{ workingDir: "d" }],
  });
});

test("env keeps names, order and spelling in each form", () => {
  const { env } = dagOf(
    'env:\n  - {myVar: 1.10, mode: 0600}\n  - EQ=a=b\n  - NONE:\n  - COST: "\\$5"\nsteps: [x]',
  );
  expect(env.map(({ name, value }) => `${name}|${value}`)).toEqual([
    "myVar|1.10",
    "mode|0600",
    "EQ|a=b",
    "NONE|",
    "COST|\\$5",
  ]);
});

test("names that JavaScript treats specially stay data", () => {
  const step = stepOf(
    "{id: constructor, action: outputs.write, with: {values: {__proto__: {a: 1}, toString: 2}}, output: {__proto__: x}}",
  );
  expect(JSON.stringify(step.options)).toBe('{"values":{"__proto__":{"a":1},"toString":2}}');
  expect(Object.keys(step.outputFields ?? {})).toEqual(["__proto__"]);
  expect(errorsOf("__proto__: 1\nsteps: [{action: constructor, valueOf: 2}]")).toHaveLength(3);
});

test.each([
  ["[]", []],
  ["extra.env", [".env", "extra.env"]],
  ["[a.env, .env]", [".env", "a.env", ".env"]],
])("dotenv: %s", (written, files) => {
  expect(dagOf(`dotenv: ${written}\nsteps: [x]`).dotenv).toEqual(files);
});

test("aliases and merge keys are expanded", () => {
  const { steps } = dagOf(
    "steps:\n  - &first {name: a, command: x, timeoutSec: 3}\n  - {<<: *first, name: b}",
  );
  expect(steps[1]).toMatchObject({ name: "b", timeoutSec: 3, options: { commands: ["x"] } });
});

test("empty documents are skipped", () => {
  expect(
    dagsOf("---\nsteps: [x]\n---\n# nothing\n---\nname: kid\nsteps: [y]\n---\n").map(({ name }) => name),
  ).toEqual(["sample", "kid"]);
});

test("defaults reach steps and handlers; policies are replaced and env adds up", () => {
  const { steps, handlers } = dagOf(`
defaults: {timeout_sec: 7, retry_policy: {limit: 2, interval_sec: 4}, env: {A: 1}}
handler_on: {exit: bye}
steps: [{run: x, timeout_sec: 0, retry_policy: {limit: 1}, env: {B: 2}}]`);
  expect(handlers.exit).toMatchObject({ timeoutSec: 7, retry: { limit: 2 } });
  expect(steps[0]).toMatchObject({
    retry: { limit: 1, intervalSec: 0 },
    env: [{ name: "A" }, { name: "B" }],
  });
  expect(steps[0]?.timeoutSec).toBeUndefined();
});

describe("the base config", () => {
  const base = {
    path: "/base.yaml",
    text: `
name: ignored
timeoutSec: 60
histRetentionDays: 3
env: {FROM_BASE: 1}
smtp: {host: relay, port: 25}
llm: {provider: local, model: m, base_url: "http://box"}
handlerOn: {failure: alert, exit: tidy}
actions: {say: {template: {run: "echo {{ .input.text }}"}}}`,
  };

  test("lies under every document", () => {
    const text =
      "timeout_sec: 5\nhist_retention_runs: 2\nenv: {OWN: 2}\nsmtp: {port: 587}\nhandler_on: {exit: mine}\nsteps: [x]\n---\nname: kid\nsteps: [{action: say, with: {text: hi}}]";
    const [main, kid] = dagsOf(text, { base });
    expect(main).toMatchObject({
      name: "sample",
      timeoutSec: 5,
      retention: { runs: 2 },
      env: [{ name: "FROM_BASE" }, { name: "OWN" }],
      blocks: { smtp: { host: "relay", port: 587 } },
    });
    expect([Object.keys(main.handlers), Object.keys(main.baseHandlers)]).toEqual([["exit"], ["failure"]]);
    expect(kid).toMatchObject({ timeoutSec: 60, steps: [{ options: { commands: ["echo hi"] } }] });
  });

  test("does not lend one provider's address to another", () => {
    expect(dagOf("llm: {provider: openai, model: g}\nsteps: [x]", { base }).llm).toEqual({
      provider: "openai",
      model: "g",
    });
  });

  test("is named in its own errors", () => {
    const diagnostics = diagnosticsOf("steps: [x]", {
      base: { path: "/base.yaml", text: "\ntimeout_sek: 1" },
    });
    expect(diagnostics).toMatchObject([{ file: "/base.yaml", line: 2 }]);
  });
});

describe("actions", () => {
  const ROOT = `
actions:
  wave:
    input_schema:
      additionalProperties: false
      required: [who]
      properties: {who: {type: string}, times: {type: integer, default: 2}}
    template:
      action: exec
      env: {A: 1}
      with: {command: wave, args: ["{{ json .input.who }}", {$input: times}, "x {{- .input.who | upper }}"]}`;

  test("are expanded with the caller's input and settings", () => {
    expect(stepOf("{id: w, action: wave, with: {who: Ada}, env: {B: 2}}", ROOT)).toMatchObject({
      id: "w",
      action: "exec",
      options: { command: "wave", args: ['"Ada"', "2", "xADA"] },
      env: [{ name: "A" }, { name: "B" }],
    });
  });

  test("check their input, in which a reference passes for any type", () => {
    expect(errorsOf(`${ROOT}\nsteps: [{action: wave, with: {who: a, times: $N}}]`)).toEqual([]);
    expect(errorsOf(`${ROOT}\nsteps: [{action: wave, with: {who: a, time: 1}}]`)).toEqual([
      expect.stringContaining('Did you mean "times"?'),
    ]);
  });

  test("load from step_types", () => {
    const root = "step_types: {say: {type: command, template: {script: 'echo {{ .input.text }}'}}}";
    expect(stepOf("{type: say, config: {text: hi}}", root).options).toEqual({ commands: ["echo hi\n"] });
  });
});

describe("features that cannot run", () => {
  test.each([
    ["steps: [{action: k8s.run, with: {image: i}}]", "k8s.run"],
    ["steps: [{type: s3, command: upload}]", "s3"],
    ["steps: [{action: dbt@v1}]", "dbt@v1"],
    ["steps: [{action: billing.charge}]", "billing.charge"],
    ["steps: [{call: {function: f, args: {a: 1}}}]", "function"],
    ["steps: [{run: x, with: {shell_packages: [jq]}}]", "shell_packages"],
    ["secrets: [{name: S, provider: vault, key: k}]\nsteps: [x]", "vault"],
    ["tools: [a/b@1]\nsteps: [x]", "tools"],
  ])("%s", (text, feature) => {
    expect(warningsOf(text)).toEqual([expect.stringContaining(feature)]);
    expect(dagOf(text).unsupported).toEqual([expect.stringContaining(feature)]);
  });

  test("settings for them alone do not stop a run", () => {
    const text = "redis: {host: h}\nsteps: [x]";
    expect(warningsOf(text)).toHaveLength(1);
    expect(dagOf(text).unsupported).toEqual([]);
  });
});

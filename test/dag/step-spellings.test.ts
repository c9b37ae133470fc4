import { describe, expect, test } from "vitest";
import type { StepTypeSpec } from "../../src/dag/step-type.ts";
import { dagOf, errorsOf, OPTIONS, stepOf, warningsOf } from "./helpers.ts";

const SSH = "ssh: {host: h, user: u}";

test.each<[string, string, object, string?]>([
  ["make docs", "shell", { commands: ["make docs"] }],
  ["{command: true}", "shell", { commands: ["true"] }],
  ["{script: echo hi}", "shell", { commands: ["echo hi\n"] }],
  [
    "{command: python3 -u, script: print(1)}",
    "shell",
    { commands: ["print(1)\n"], shell: ["python3", "-u"] },
  ],
  [
    "{command: a, shell: bash -e, shellArgs: [-u]}",
    "shell",
    { commands: ["a"], shell: ["bash", "-e", "-u"] },
  ],
  ["{run: a, with: {shell_args: [-x]}}", "shell", { commands: ["a"], shell_args: ["-x"] }],
  ["{command: [make, make test]}", "shell", { commands: ["make", "make test"] }],
  ["{run: [ls, -l]}", "shell", { commands: ["ls", "-l"] }],
  ["{command: [ls, -l, 0600]}", "exec", { command: "ls", args: ["-l", "0600"] }],
  ["{command: [echo, a b]}", "exec", { command: "echo", args: ["a b"] }, "maxActiveRuns: 1"],
  ["{command: [ls, -l, a b]}", "shell", { commands: ['ls -l "a b"'] }, SSH],
  ["{container: {image: busybox}}", "shell", { commands: [] }],
  ["{exec: {command: ls, args: [1.10]}}", "exec", { command: "ls", args: ["1.10"] }],
  ["{call: kid, params: {V: 1.10, N: no}}", "dag.run", { dag: "kid", params: { V: "1.10", N: "no" } }],
  ["{call: kid, params: [in.txt, {A: b c}]}", "dag.run", { dag: "kid", params: 'in.txt A="b c"' }],
  ["{run: kid, params: A=1}", "dag.run", { dag: "kid", params: "A=1" }],
  ["{type: dag, command: kid A=1}", "dag.run", { dag: "kid", params: "A=1" }],
  [
    "{executor: http, command: POST http://h/p, script: '{\"timeout\": 3}'}",
    "http.request",
    { method: "POST", url: "http://h/p", timeout: 3 },
  ],
  [
    "{type: http, command: $URL, config: {silent: 'true', skipTLSVerify: $S}}",
    "http.request",
    { url: "$URL", silent: true, skip_tls_verify: "$S" },
  ],
  [
    "{type: http, with: {url: u, headers: {xApiKey: 010}}}",
    "http.request",
    { url: "u", headers: { xApiKey: "010" } },
  ],
  [
    "{executor: {type: docker, config: {image: i, autoRemove: true, host: {CPUShares: 2}}}, command: c}",
    "docker.run",
    { image: "i", auto_remove: true, host: { CPUShares: 2 }, command: "c" },
  ],
  [
    "{type: ssh, config: {ip: other}, shell: sh, command: [a b, c]}",
    "ssh.run",
    { host: "other", command: ["a b", "c"], fallback_shell: "sh" },
    SSH,
  ],
  [
    "{type: sftp, config: {direction: download, source: s, destination: d}}",
    "sftp.download",
    { source: "s", destination: "d" },
    SSH,
  ],
  [
    "{type: postgres, config: {dsn: d, params: {userId: 1}}, command: SELECT 1}",
    "postgres.query",
    { dsn: "d", params: { userId: 1 }, query: "SELECT 1" },
  ],
  [
    "{type: sqlite, config: {dsn: d, import: {inputFile: f, table: t}}}",
    "sqlite.import",
    { dsn: "d", import: { input_file: "f", table: "t" } },
  ],
  ["{executor: jq, command: .a, script: '{}'}", "jq.filter", { filter: ".a", data: "{}" }],
  [
    "{type: template, script: '{{ .v }}', with: {data: {v: 0600}}}",
    "template.render",
    { template: "{{ .v }}", data: { v: "0600" } },
  ],
  ["{type: archive, command: list, config: {source: a.zip}}", "archive.list", { source: "a.zip" }],
  [
    "{type: mail, config: {to: a@example.test, body: hi}}",
    "mail.send",
    { to: ["a@example.test"], message: "hi" },
  ],
  [
    "{type: harness, command: fix it, config: {provider: claude, maxTurns: 3}}",
    "harness.run",
    { provider: "claude", maxTurns: 3, prompt: "fix it" },
  ],
  ["{type: log, config: {message: hi}}", "log.write", { message: "hi" }],
  ["{action: file.mkdir, with: {path: p, mode: 0750}}", "file.mkdir", { path: "p", mode: "0750" }],
  ["{output: {k: v}}", "noop", {}],
  [
    "{type: chat, llm: {maxToolIterations: 3, thinking: {budgetTokens: 2000}}, messages: [{role: user, content: hi}]}",
    "chat.completion",
    {
      max_tool_iterations: 3,
      thinking: { budget_tokens: 2000 },
      messages: [{ role: "user", content: "hi" }],
    },
    "llm: {provider: openai, model: m}",
  ],
])("%s", (step, action, options, root) => {
  const built = stepOf(step, root);
  expect({ action: built.action, options: built.options }).toEqual({ action, options });
});

test("an old file's list that may be several commands gets a warning, whose remedy works", () => {
  const old = "maxActiveSteps: 1";
  const warnings = (step: string): string[] => warningsOf(`${old}\nsteps: [${step}]`);
  expect(warnings("{command: [make, make test]}")).toEqual([expect.stringContaining("one program")]);
  expect(warnings("{command: [sh, -c, make test]}")).toEqual([]);
  expect(stepOf("{run: [make, make test]}", old).options).toEqual({ commands: ["make", "make test"] });
});

test("hitl is a step that only waits for approval", () => {
  const step = stepOf("{type: hitl, config: {prompt: Ship?, input: [WHO], required: [WHO]}}");
  expect(step).toMatchObject({
    action: "noop",
    approval: { prompt: "Ship?", input: ["WHO"], required: ["WHO"] },
  });
});

test("a bare command that YAML splits at a colon is put together again", () => {
  const text = 'steps:\n  - echo "state:  ready"';
  expect(dagOf(text).steps[0]?.options).toEqual({ commands: ['echo "state:  ready"'] });
  expect(warningsOf(text)).toEqual([expect.stringContaining("read as a command")]);
});

test("a colon inside a command's own quotes is text, although YAML refuses it", () => {
  const text = `steps:\n  - command: echo "Got: $1 #1" 'a: b' # note\n    output: OUT`;
  expect(dagOf(text).steps[0]).toMatchObject({
    options: { commands: [`echo "Got: $1 #1" 'a: b'`] },
    outputVariable: { name: "OUT" },
  });
  expect(warningsOf(text)).toEqual([expect.stringContaining("quote the whole of it")]);
});

describe("a lone word after run", () => {
  const actionOf = (text: string): string | undefined =>
    dagOf(text, { dagExists: (name) => name === "backup" }).steps[0]?.action;

  test.each([
    ["names a document in the file", "steps: [{run: kid}]\n---\nname: kid\nsteps: [x]", "dag.run"],
    [
      "names a document but has options",
      "steps: [{run: kid, with: {}}]\n---\nname: kid\nsteps: [x]",
      "shell",
    ],
    ["names a DAG in the folder, in an old file", "logDir: l\nsteps: [{run: backup}]", "dag.run"],
    ["names a DAG in the folder, in a new file", "steps: [{run: backup}]", "shell"],
    ["names nothing, in an old file", "logDir: l\nsteps: [{run: date}]", "shell"],
  ])("%s", (_case, text, action) => {
    expect(actionOf(text)).toBe(action);
  });
});

describe("an embedder's step type", () => {
  const beep: StepTypeSpec = {
    action: "beep",
    traits: {
      kind: "other",
      runsOn: ["local"],
      interprets: {},
      prints: "other",
      outputs: "any",
      resumable: false,
    },
    description: "Beeps.",
    options: {
      type: "object",
      properties: { command: { type: "string", maxLength: 4 }, times: { type: "integer" } },
    },
  };
  const more = { stepTypes: [...OPTIONS.stepTypes, beep] };

  test("loads in both spellings", () => {
    const { steps } = dagOf("steps: [{type: beep, command: low}, {action: beep, with: {times: '2'}}]", more);
    expect(steps).toMatchObject([{ action: "beep", options: { command: "low" } }, { options: { times: 2 } }]);
  });

  test("may use any JSON Schema keyword", () => {
    expect(errorsOf("steps: [{type: beep, command: piercing}]", more)).toEqual([
      expect.stringContaining("more than 4 characters"),
    ]);
  });
});

describe("policies", () => {
  test("a retry takes references and old names", () => {
    const { retry } = stepOf("{run: a, retryPolicy: {limit: $N, exitCodes: 7, backoff: true}}");
    expect(retry).toEqual({ limit: "$N", intervalSec: 0, backoff: 2, exitCodes: [7] });
  });

  test.each([
    ["{repeat: true}", "while"],
    ["{repeat: until}", "until"],
    ["{condition: $A, expected: b}", "until"],
    ["{condition: test -f a}", "while"],
    ["{exit_code: [1]}", "while"],
    ["{repeat: false, interval_sec: 1}", undefined],
  ])("repeat_policy %s means %s", (policy, mode) => {
    expect(stepOf(`{run: a, repeat_policy: ${policy}}`).repeat?.mode).toBe(mode);
  });

  test("conditions, signals and mail", () => {
    const step = stepOf(
      "{run: a, precondition: [b, {eval: $(c), expected: 01, negate: true}], signalOnStop: int, mailOnError: true}",
    );
    expect(step).toMatchObject({ signalOnStop: "SIGINT", mailOn: { success: false, failure: true } });
    expect(step.preconditions).toEqual([
      { text: "b", evaluate: false, negate: false },
      { text: "$(c)", evaluate: true, expected: "01", negate: true },
    ]);
  });
});

test.each<[string, object]>([
  ["output: $OUT", { outputVariable: { name: "OUT", key: "OUT", omit: false } }],
  ["output: {name: OUT, key: out, omit: true}", { outputVariable: { name: "OUT", key: "out", omit: true } }],
  [
    "output: {a: 1, b: {from: file, path: p, decode: json, select: .x}}",
    { outputFields: { a: { value: 1 }, b: { from: "file", path: "p", decode: "json", select: ".x" } } },
  ],
  [
    "outputs: [{name: a}, {name: b, type: json}]",
    {
      declaredOutputs: [
        { name: "a", type: "string" },
        { name: "b", type: "json" },
      ],
    },
  ],
  ["stdout: {outputs: {decode: json}}", { publishes: { whole: { from: "stdout", decode: "json" } } }],
  ["stdout: {outputs: answer}", { publishes: { fields: { answer: { from: "stdout", decode: "text" } } } }],
  [
    "stdout: {artifact: a/b.txt}, stderr: err.log",
    { stdout: { artifact: "a/b.txt" }, stderr: { file: "err.log" } },
  ],
])("%s", (keys, expected) => {
  expect(stepOf(`{id: s, run: a, ${keys}}`)).toMatchObject(expected);
});

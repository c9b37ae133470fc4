import { chmodSync, existsSync, lstatSync, statSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { Project } from "../support/project.ts";
import { refusal } from "../support/runs.ts";

test("dry checks parameters and shows the order, running and recording nothing", async () => {
  const project = new Project({
    "main.yaml": `
    type: graph
    params: [{ name: size, type: integer, required: true }, { name: when, eval: "$(touch ran)" }]
    env: [X: "\`touch ran\`"]
    handler_on: { exit: { run: touch ran } }
    steps:
      - { id: second, depends: first, run: touch ran, preconditions: touch ran }
      - { id: first, run: touch ran }
  `,
  });
  expect(await project.json("dry", "main.yaml", "--", "size=3")).toMatchObject({
    params: { size: "3" },
    steps: [{ name: "first" }, { name: "second", depends: ["first"] }],
    handlers: [{ name: "onExit" }],
  });
  expect((await project.run("dry", "main", "-p", "size=3")).stdout).toContain("second (shell, after first)");
  expect(await refusal(project, "dry", "main.yaml", "--", "size=big")).toContain("size");
  expect([project.has("ran"), existsSync(project.home)]).toEqual([false, false]);
});

test("validate reports every file, and prints nothing on stdout unless asked for JSON", async () => {
  const project = new Project({
    "dags/good.yaml": "env: [X: '`touch ran`']\nsteps: [{ action: noop }]",
    "dags/bad.yaml": "steps:\n  - run: echo hi\n    timeout_secs: 3",
  });
  expect(await project.run("validate", "good")).toMatchObject({ code: 0, stdout: "" });
  expect(await refusal(project, "validate")).toMatch(
    /bad\.yaml:3:5.*timeout_sec"[\s\S]*1 of 2 files are valid/,
  );
  expect(await project.json("validate", "dags", "absent.yaml")).toMatchObject([
    { valid: false, diagnostics: [{ severity: "error", line: 3, column: 5 }] },
    { file: project.path("dags/good.yaml"), valid: true, diagnostics: [] },
    { file: "absent.yaml", valid: false },
  ]);
  expect(project.has("dags/ran")).toBe(false);
});

test("schema prints the whole schema", async () => {
  const project = new Project();
  expect(await project.json("schema", "dag")).toHaveProperty("properties.steps");
});

test("schema prints a field", async () => {
  const project = new Project();
  expect(await project.json("schema", "dag", "steps.retry_policy")).toHaveProperty("properties.limit");
});

test("schema prints an action", async () => {
  const project = new Project();
  expect(await project.json("schema", "router.route")).toHaveProperty("properties.routes");
});

test("schema suggests the field that was meant", async () => {
  const project = new Project();
  expect(await refusal(project, "schema", "steps.retry_polcy")).toContain('Did you mean "retry_policy"?');
});

test("migrate prints, and with --write saves through a link and keeps the file's mode", async () => {
  const old = "# Keep me\nsteps:\n  - name: a\n    command: echo hi\n    retryPolicy: { limit: 2 }\n";
  const project = new Project({ "real.yaml": old });
  chmodSync(project.path("real.yaml"), 0o640);
  symlinkSync("real.yaml", project.path("link.yaml"));
  const { stdout } = await project.run("migrate", "link.yaml");
  expect(stdout).toMatch(/# Keep me[\s\S]*run: echo hi[\s\S]*retry_policy/);
  expect(project.read("real.yaml")).toBe(old);

  expect(await project.run("migrate", "--write", "link.yaml")).toMatchObject({ code: 0, stdout: "" });
  expect(project.read("real.yaml")).toBe(stdout);
  expect([
    lstatSync(project.path("link.yaml")).isSymbolicLink(),
    statSync(project.path("real.yaml")).mode & 0o777,
  ]).toEqual([true, 0o640]);
  expect((await project.run("migrate", "-w", "real.yaml")).stderr).toContain("current spelling already");
});

test("migrate --write leaves a broken file as it is", async () => {
  const project = new Project({ "broken.yaml": "steps: 3" });
  await refusal(project, "migrate", "-w", "broken.yaml");
  expect(project.read("broken.yaml")).toBe("steps: 3");
});

test("dry shows items, approvals and numbers as they are written", async () => {
  const project = new Project({
    "main.yaml": `
      steps:
        - {action: dag.run, with: {dag: child}, parallel: {items: [a, b], max_concurrent: 2}}
        - {foreach: {items: "\${LIST}", max_concurrent: 3, steps: [{id: inner, run: ls}]}}
        - {action: jq.filter, with: {filter: ., data: {v: 1.10}}, approval: {prompt: Ship?, input: [NOTE]}}
      ---
      name: child
      steps: [{run: ls}]
    `,
  });
  const { stdout } = await project.run("dry", "main.yaml");
  expect(stdout.split("\n").map((line) => line.trim())).toEqual(
    expect.arrayContaining([
      "for each, 2 at a time: a, b",
      "for each, 3 at a time: ${LIST}",
      'data: {"v":"1.10"}',
      "then waits for approval with NOTE: Ship?",
    ]),
  );
});

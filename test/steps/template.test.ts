import { chmodSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { errorsOf } from "../dag/helpers.ts";
import { errors, printed } from "../language/support.ts";
import { Project } from "../support/project.ts";

test("renders typed parameters, outputs and inline data, to stdout or an artifact", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      params:
        type: object
        properties: { guest: { type: string }, nights: { type: integer }, wish: { type: string } }
        required: [guest, nights]
      env: [LAYOUT: "<{{ .v }}>"]
      steps:
        - id: letter
          type: template
          with:
            data: { guest: "\${guest}", nights: "\${nights}", wish: "\${wish}", rate: 80.50, id: 12345678901234567891 }
          script: |
            {{ .guest }} \${guest} \`id\` {{ toJson .id }}: {{ .nights }} x {{ .rate }} = {{ mul .nights .rate | printf "%.2f" }}
            {{- if .wish }} and {{ .wish }}{{ end }}{{ if gt .nights 9 }} (long stay){{ end }}
          stdout: \${DAG_RUN_ARTIFACTS_DIR}/letter.txt
        - { id: saved, depends: letter, run: 'cat "$DAG_RUN_ARTIFACTS_DIR/letter.txt"' }
        - { id: rooms, run: 'echo ''[{"no": 4}, {"no": 6}]''', output: ROOMS }
        - id: listed
          depends: rooms
          action: template.render
          with: { template: "{{ range fromJson .rooms }}#{{ .no }}{{ end }}", data: { rooms: "\${ROOMS}" } }
        - { id: named, action: template.render, with: { template_ref: "\${env.LAYOUT}", data: { v: [1] } } }
    `,
  });
  const run = await project.start("--", "guest=Ines", "nights=10");
  expect(printed(run)).toMatchObject({
    saved: "Ines ${guest} `id` 12345678901234567891: 10 x 80.50 = 805.00 (long stay)",
    listed: "#4#6",
    named: "<[1]>",
  });
  expect(errors(run)).toEqual({});
});

test("renders to a file, which keeps its mode, and its content when the template fails", async () => {
  const project = new Project({
    "run.sh": "old",
    "kept.txt": "old",
    "main.yaml": `
      type: graph
      steps:
        - { id: fresh, action: template.render, with: { template: new, output: a/b/new.txt } }
        - { id: replaced, action: template.render, with: { template: new, output: run.sh } }
        - { id: missing, action: template.render, with: { template: "half {{ .absent }}", output: kept.txt } }
    `,
  });
  chmodSync(project.path("run.sh"), 0o775);
  const run = await project.start();
  expect(printed(run)).toMatchObject({
    fresh: "",
  });
  expect(["a/b/new.txt", "run.sh", "kept.txt"].map((name) => project.read(name))).toEqual([
    "new",
    "new",
    "old",
  ]);
  expect(statSync(project.path("run.sh")).mode & 0o777).toBe(0o775);
  expect(errors(run)).toEqual({
    missing: expect.stringContaining('no key "absent"'),
  });
});

test("a template that is unset or takes too long fails its step", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      steps:
        - { id: unset, action: template.render, with: { template_ref: "\${NOTHING}" } }
        - id: slow
          action: template.render
          timeout_sec: 0.05
          with: { template: "{{ range 999999999999 }}{{ end }}" }
    `,
  });
  const run = await project.start();
  expect(errors(run)).toEqual({
    unset: expect.stringContaining("has no value"),
    slow: expect.stringContaining("timed out"),
  });
});

test.each([
  ['template: "{{ if .a }}"', "this block is not closed"],
  ['template: "{{ lowr .a }}"', 'Did you mean "lower"?'],
  ['template_ref: "Dear ${NAME}"', "must be one reference"],
])("%s does not load", (options, message) => {
  expect(errorsOf(`steps: [{action: template.render, with: {${options}}}]`)).toEqual([
    expect.stringContaining(message),
  ]);
});

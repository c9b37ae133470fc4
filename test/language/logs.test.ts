import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Project, stdoutOf, step } from "../support/project.ts";
import { errors, printed } from "./support.ts";

test("stdout and stderr also go to files", async () => {
  const project = new Project({
    "out/report.txt": "earlier\n",
    "main.yaml": `
      type: graph
      params: [DAY: monday]
      steps:
        - id: files
          working_dir: out
          run: echo result; echo remark >&2
          stdout: report.txt
          stderr: errors/\${DAY}.txt
          output: RESULT
        - { id: discarded, run: echo quiet, stdout: /dev/null }
        - { id: folder, run: echo lost, stdout: out }
    `,
  });
  const run = await project.start();
  expect(project.read("out/report.txt")).toBe("earlier\nresult\n");
  expect(project.read("out/errors/monday.txt")).toBe("remark\n");
  expect(stdoutOf(run, "files")).toBe("result\n");
  expect(run.outputs.RESULT).toBe("result");
  expect(errors(run)).toEqual({
    folder: expect.stringMatching(/could not write its output to .*out .*Check the path/),
  });
});

test("stdout also goes to an artifact, inside the run's folder", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      params: [DAY: monday, ESCAPE: ../escaped.txt]
      steps:
        - id: artifact
          run: test -e tried && echo second || { touch tried; echo first; exit 1; }
          retry_policy: { limit: 1 }
          stdout: { artifact: "notes/\${DAY}.md" }
        - { id: by_variable, run: echo card, stdout: "\${DAG_RUN_ARTIFACTS_DIR}/card.txt" }
        - { id: escapes, run: echo lost, stdout: { artifact: "\${ESCAPE}" } }
    `,
  });
  const run = await project.start();
  expect(readFileSync(`${run.artifactsDir}/notes/monday.md`, "utf8")).toBe("second\n");
  expect(readFileSync(`${run.artifactsDir}/card.txt`, "utf8")).toBe("card\n");
  expect(errors(run)).toEqual({
    escapes: expect.stringContaining("outside the run's artifact folder"),
  });
});

test("log_dir, artifacts.dir and log_output", async () => {
  const project = new Project({
    "main.yaml": `
      env: [KEPT: kept]
      log_dir: \${KEPT}/logs
      log_output: merged
      artifacts: { dir: kept/files }
      steps:
        - { id: merged, run: echo out; echo err >&2, output: ONLY_STDOUT }
        - { id: apart, run: echo out; echo err >&2, log_output: separate }
        - { id: where, run: echo "$DAG_RUN_LOG_FILE" }
    `,
  });
  const run = await project.start("--run-id", "r1");
  expect(step(run, "merged").stderrFile).toBe(step(run, "merged").stdoutFile);
  expect(printed(run).merged?.split("\n").sort()).toEqual(["err", "out"]);
  expect(printed(run)).toMatchObject({ apart: "out", where: project.path("kept/logs/main/r1/run.log") });
  expect(run).toMatchObject({
    outputs: { ONLY_STDOUT: "out" },
    artifactsDir: project.path("kept/files/main/r1"),
  });
});

test("a step that is run again starts a fresh log, and finds the run's folders as they were", async () => {
  const project = new Project({
    "main.yaml": `
      log_dir: logs/\${BATCH}
      artifacts: { dir: "files/\${BATCH}" }
      env: [BATCH: "\`echo x >> draws; grep -c x draws\`"]
      steps:
        - { id: keep, run: 'echo a > "$DAG_RUN_WORK_DIR/a"; echo b > "$DAG_RUN_ARTIFACTS_DIR/b"' }
        - { id: read, run: 'cat "$DAG_RUN_WORK_DIR/a" "$DAG_RUN_ARTIFACTS_DIR/b"' }
    `,
  });
  const { runId } = await project.start();
  expect(printed(await project.json("retry", "--run-id", runId, "--step", "read")).read).toBe("a\nb");
});

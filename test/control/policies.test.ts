import { expect, test } from "vitest";
import { Project, statuses, step } from "../support/project.ts";
import { attempts, runWithRecord, trace } from "../support/runs.ts";

/** `sh count.sh NAME` prints how often it has been run with that name. */
const COUNT = 'echo x >> "$1.count"; grep -c x "$1.count"';

function announcedWaits(progress: string, name: string): string[] {
  return [...progress.matchAll(new RegExp(`^main/${name}: (?:retrying|repeating) in (\\w+)`, "gm"))].map(
    ([, wait = ""]) => wait,
  );
}

test("retry_policy counts extra attempts, narrows by exit code and repeats all of a step's commands", async () => {
  const project = new Project({
    "count.sh": COUNT,
    "main.yaml": `
    type: graph
    steps:
      - { id: heals, run: "[ $(sh count.sh heals) = 3 ]", retry_policy: { limit: 5 } }
      - { id: listed, run: "exit $(sh count.sh listed)", retry_policy: { limit: 9, exit_code: [1, 2] } }
      - { id: then_tolerated, run: exit 1, retry_policy: { limit: 1 }, continue_on: { failure: true, mark_success: true } }
      - { id: commands, run: [echo one >> trace, "[ $(sh count.sh commands) = 2 ]", echo three >> trace], retry_policy: { limit: 1 } }
  `,
  });
  const { run, stderr } = await runWithRecord(project, "start", "main.yaml");
  expect(attempts(run)).toEqual({
    heals: 3,
    listed: 3,
    then_tolerated: 2,
    commands: 2,
  });
  expect(statuses(run)).toMatchObject({
    heals: "succeeded",
    then_tolerated: "succeeded",
  });
  expect(announcedWaits(stderr, "heals")).toEqual(["0ms", "0ms"]);
  expect(trace(project)).toEqual(["one", "one", "three"]);
});

test("retry_policy backs off, up to max_interval_sec", async () => {
  const project = new Project({
    "main.yaml": `
    type: graph
    steps:
      - { id: doubling, run: exit 1, retry_policy: { limit: 3, interval_sec: 0.01, backoff: true } }
      - { id: capped, run: exit 1, retry_policy: { limit: 3, interval_sec: 0.01, backoff: 3, max_interval_sec: 0.05 } }
  `,
  });
  const { run, stderr } = await runWithRecord(project, "start", "main.yaml");
  expect(attempts(run)).toEqual({ doubling: 4, capped: 4 });
  expect(statuses(run)).toMatchObject({ doubling: "failed" });
  expect(announcedWaits(stderr, "doubling")).toEqual(["10ms", "20ms", "40ms"]);
  expect(announcedWaits(stderr, "capped")).toEqual(["10ms", "30ms", "50ms"]);
});

test("retry_policy takes its limit from a reference, which must be a number", async () => {
  const project = new Project({
    "main.yaml": `
    type: graph
    params: [TRIES: 2, WORD: many]
    steps:
      - { id: by_reference, run: exit 1, retry_policy: { limit: "\${TRIES}" } }
      - { id: bad_reference, run: exit 1, retry_policy: { limit: "\${WORD}" } }
  `,
  });
  const { run } = await runWithRecord(project, "start", "main.yaml");
  expect(attempts(run)).toEqual({ by_reference: 3, bad_reference: 1 });
  expect(step(run, "bad_reference").error).toContain('"many" for retry_policy.limit');
});

test("repeat_policy tests its condition, else the exit code, else success", async () => {
  const project = new Project({
    "count.sh": COUNT,
    "main.yaml": `
    type: graph
    steps:
      - { id: limited, action: noop, repeat_policy: { repeat: true, limit: 4, interval_sec: 0.01, backoff: 2 } }
      - { id: until_good, run: "[ $(sh count.sh a) = 3 ]", repeat_policy: { repeat: until } }
      - { id: while_good, run: "[ $(sh count.sh b) != 2 ]", repeat_policy: { repeat: while } }
      - { id: own_variable, run: sh count.sh c, output: N, repeat_policy: { condition: "\${N}", expected: "3" } }
      - id: own_declared
        run: echo "n=$(sh count.sh d)" >> "$DAGU_OUTPUT_FILE"
        outputs: [{ name: n }]
        repeat_policy: { condition: "\${steps.own_declared.outputs.n}", expected: "2", limit: 5 }
      - { id: while_command, run: "[ $(sh count.sh e) = 1 ] || touch done", repeat_policy: { condition: "test ! -e done" } }
      - { id: while_code, run: "exit $((3 - $(sh count.sh f)))", repeat_policy: { exit_code: [1, 2] } }
      - id: each_retried
        run: exit $(($(sh count.sh g) % 2))
        retry_policy: { limit: 1 }
        repeat_policy: { repeat: while, limit: 2 }
  `,
  });
  const { run, stderr } = await runWithRecord(project, "start", "main.yaml");
  expect(attempts(run)).toEqual({
    limited: 4,
    until_good: 3,
    while_good: 2,
    own_variable: 3,
    own_declared: 2,
    while_command: 2,
    while_code: 3,
    each_retried: 4,
  });
  expect(run.steps.filter(({ status }) => status !== "succeeded").map(({ name }) => name)).toEqual([
    "while_good",
  ]);
  expect(announcedWaits(stderr, "limited")).toEqual(["10ms", "20ms", "40ms"]);
});

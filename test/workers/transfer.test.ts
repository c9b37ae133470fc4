import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { expect, onTestFinished, test, vi } from "vitest";
import { RunFiles, readBytes } from "../../src/history/run-files.ts";
import { PostgresStore } from "../../src/store/postgres/postgres-store.ts";
import { runRecord } from "../../src/store/records.ts";
import { RunState } from "../../src/store/run-state.ts";
import { JournalConflict } from "../../src/store/store.ts";
import { PATIENCE } from "../support/cluster.ts";
import { usePostgres } from "../support/postgres.ts";
import { Project, step } from "../support/project.ts";
import { needsProgram, openTerminal } from "../support/terminal.ts";

const postgres = usePostgres();
const SLOW = { timeout: 360_000 };
const SECRET = "hunter2-from-dotenv";
const FILE_SECRET = "hunter3-from-a-file";

/** Machines that share a database and nothing else. */
async function site() {
  const url = await postgres.newDatabase();
  const store = await PostgresStore.open(url, () => undefined);
  onTestFinished(() => store.close());
  const files = new RunFiles(store);
  const state = async (runId: string) => new RunState(runId, await store.read(runId));
  return {
    store,
    files,
    state,
    machine: (own: Record<string, string> = {}) => new Project(own, { DAGWRIGHT_DATABASE_URL: url }),
    async ended(runId: string) {
      await vi.waitUntil(async () => !["queued", "running"].includes((await state(runId)).status), PATIENCE);
      return runRecord(await state(runId));
    },
    log: async (runId: string, name: string) =>
      String(await readBytes(await files.log(runId, name, "stdout"), 0, Number.POSITIVE_INFINITY)),
    artifacts: async (runId: string) => (await files.artifacts(runId)).map(({ path }) => path),
    warnings: async (runId: string) =>
      (await store.read(runId)).flatMap((entry) => (entry.type === "run.warning" ? entry.text : [])),
    async rows(sql: string) {
      const { default: pg } = await import("pg");
      const client = new pg.Client({ connectionString: url, options: "-c search_path=dagwright" });
      await client.connect();
      return (await client.query(sql).finally(() => client.end())).rows;
    },
  };
}

const says = (words: string) => `steps:\n  - { id: say, run: 'echo "${words}"', output: SAID }\n`;

test(
  "a run takes its definitions to a worker, and its files are read without that worker",
  SLOW,
  async () => {
    const { machine, ended, log, files, artifacts, rows, state } = await site();
    const secrets = `secrets:
  - { name: TOKEN, provider: env, key: TOKEN }
  - { name: KEY, provider: file, key: key.txt }`;
    const enqueuer = machine({
      "../home/base.yaml": "env:\n  - FROM_BASE: enqueuer\n",
      "dags/.env": `TOKEN=${SECRET}\nONLY_HERE=leaked\n`,
      "dags/key.txt": FILE_SECRET,
      "dags/schema.json": '{"type":"object","properties":{"WHO":{"default":"schema"},"BOTH":{}}}',
      "dags/turns.yaml": `
      turns:
        - tool_calls: [{ name: peek }]
        - text: done`,
      "dags/tools/peek.yaml": `
      steps:
        - { id: look, run: cat shared.txt, output: SEEN }
        - { id: deeper, action: dag.run, with: { dag: leaf } }`,
      "dags/leaf.yaml": says("leaf of $FROM_BASE"),
      "dags/item.yaml": says("item"),
      "dags/bye.yaml": says("bye"),
      "dags/later.yaml": `working_dir: ../up\nsteps:\n  - { id: say, run: pwd }\n`,
      "dags/lacking.yaml": `secrets: [{ name: ONLY_HERE, provider: env, key: ONLY_HERE }]\nparams: { A: "" }\n${says("no")}`,
      "dags/main.yaml": `
type: graph
params: { schema: schema.json }
log_dir: logs
env: [{ OWN: own }, { ABSENT: item2 }]
${secrets}
handler_on:
  exit: { action: dag.run, with: { dag: bye } }
steps:
  - id: first
    run: |
      echo "$WHO $BOTH [$ONLY_HERE]"; test "$BOTH" = "$TOKEN,$KEY"
      pwd | tee shared.txt
      cd "$DAG_RUN_ARTIFACTS_DIR"; mkdir sub; printf 'a\\0b' > sub/data.bin; touch empty gone
      ln -s "$OLDPWD/shared.txt" link
  - { id: masked, depends: first, run: 'echo $TOKEN; rm "$DAG_RUN_ARTIFACTS_DIR/gone"', stdout: { artifact: out.txt } }
  - { id: ask, depends: first, action: chat.completion, with: { provider: scripted, model: turns.yaml, prompt: go, tools: ["tools/*"] } }
  - id: each
    foreach:
      items: [x]
      steps:
        - { id: child, action: dag.run, with: { dag: item } }
        - { id: keep, run: 'echo x > "$DAG_RUN_ARTIFACTS_DIR/item.txt"' }
  - { id: queue, action: dag.enqueue, with: { dag: later } }
  - { id: own, action: dag.run, with: { dag: "\${OWN}" } }
  - { id: absent, action: dag.run, with: { dag: "\${ABSENT}" }, continue_on: { failure: true } }
`,
    });
    const queued = await Promise.all([
      enqueuer.run("enqueue", "main", "--run-id", "r", "--", `BOTH=${SECRET},${FILE_SECRET}`),
      enqueuer.run("enqueue", "lacking", "--run-id", "lacking", "--", "A=leaked"),
    ]);
    expect(queued).toMatchObject([{ code: 0 }, { code: 0 }]);
    rmSync(enqueuer.path("dags"), { recursive: true });
    rmSync(enqueuer.home, { recursive: true });

    const worker = machine({
      "../home/base.yaml": "env:\n  - FROM_BASE: worker\n",
      "dags/.env": `TOKEN=${SECRET}\n`,
      "dags/key.txt": FILE_SECRET,
      "dags/leaf.yaml": says("the worker's leaf"),
      "dags/tools/extra.yaml": says("extra"),
      "dags/own.yaml": says("own"),
    });
    const [old, foreign] = ["old", "foreign"].map((name) => join(worker.home, "runs", name)) as [
      string,
      string,
    ];
    for (const folder of [old, foreign]) mkdirSync(folder, { recursive: true });
    worker.write("../home/runs/.copies/old", "");
    utimesSync(join(worker.home, "runs/.copies/old"), 0, 0);
    const { child, result } = worker.spawn("worker");
    const run = await ended("r");
    expect(run.steps.filter(({ status }) => status !== "succeeded")).toMatchObject([
      {
        name: "absent",
        error: expect.stringMatching(/"item2" did not come with this run, and is not in .*dags/),
      },
    ]);
    expect(run.handlers).toMatchObject([{ status: "succeeded" }]);
    const laterId = JSON.parse(await log("r", "queue")).dagRunId;
    await ended(laterId);
    expect((await ended("lacking")).error).toMatch(
      /secret ONLY_HERE, which the machine that now runs it lacks/,
    );
    await vi.waitUntil(() => !existsSync(old), PATIENCE);
    expect(existsSync(foreign)).toBe(true);
    child.kill("SIGTERM");
    await result;
    rmSync(worker.home, { recursive: true });
    expect(existsSync(enqueuer.path("dags")) || existsSync(enqueuer.home)).toBe(false);

    const work = join(worker.home, "runs/r/work");
    expect(await log("r", "first")).toBe(`schema *******,******* []\n${work}\n`);
    expect(step(run, "first").stdoutFile).toBe(join(work, "logs/main/r/1-first.out"));
    expect(await log(laterId, "say")).toBe(`${join(worker.home, "runs", laterId, "work/up")}\n`);
    const opening = (await state("r"))
      .step("ask")
      .conversation.find(({ type }) => type === "conversation.started");
    expect(opening).toMatchObject({ tools: [{ name: "peek" }] });
    expect(await artifacts("r")).toEqual(["empty", "item.txt", "out.txt", "sub/data.bin"]);
    expect(await artifacts(step(run, "each").childRunIds[0] ?? "")).toContain("item.txt");
    expect(String(await readBytes(await files.artifact("r", "sub/data.bin"), 1, 9))).toBe("\0b");
    expect(String(await readBytes(await files.artifact("r", "out.txt"), 0, 99))).toBe("*******\n");
    for (const path of ["link", "gone", "sub/../empty"])
      await expect(files.artifact("r", path)).rejects.toThrow("has no artifact");

    const reader = machine();
    const [status, logs] = await Promise.all([
      reader.run("status", "--run-id", "r"),
      reader.run("logs", "--run-id", "r", "--all"),
    ]);
    for (const { stdout } of [status, logs]) {
      expect(stdout).toContain("leaf of enqueuer");
      expect(stdout).toContain(work);
    }
    const stored = await rows(
      "SELECT text FROM texts UNION ALL SELECT entry FROM events UNION ALL SELECT encode(bytes, 'escape') FROM chunks",
    );
    expect(JSON.stringify(stored)).not.toMatch(/hunter|leaked/);
    expect(await rows("SELECT path FROM files WHERE kind = 'log' AND size = 0")).toEqual([]);
    expect(await reader.run("rm", "--run-id", "r")).toMatchObject({ code: 0 });
    expect(await rows("SELECT path FROM files")).toEqual([{ path: "1-say.out" }]);
    expect(await rows("SELECT count(*)::int FROM chunks")).toEqual([{ count: 1 }]);
  },
);

test(
  "a caller sees the output, the failure and the artifacts of what runs on a worker",
  SLOW,
  async (context) => {
    needsProgram(context, "tmux");
    const { machine, state, artifacts, store } = await site();
    const worker = machine({ "dags/.env": `TOKEN=${SECRET}\n` });
    const caller = machine({
      "dags/turns.yaml": "turns:\n  - tool_calls: [{ name: remote }]\n  - text: done\n",
      "dags/main.yaml": `
      steps:
        - { id: ask, action: chat.completion, with: { provider: scripted, model: turns.yaml, prompt: go, tools: [remote] } }`,
      "dags/remote.yaml": `
      worker_selector: { gpu: "yes" }
      secrets: [{ name: TOKEN, provider: env, key: TOKEN }]
      steps:
        - { id: reveal, run: echo $TOKEN, output: SEEN }
        - id: fail
          run: |
            echo working on it; touch ${worker.path("begun")}; until [ -e ${worker.path("go")} ] || [ ! -d ${worker.dir} ]; do sleep 0.3; done
            touch "$DAG_RUN_ARTIFACTS_DIR/core"; echo first words >&2; echo last words >&2; exit 3`,
    });
    worker.spawn("worker", "--labels", "gpu=yes");
    const terminal = openTerminal(caller, "start", "main", "--run-id", "r");
    await vi.waitUntil(() => worker.has("begun"), PATIENCE);
    await terminal.shows(/working on it/);
    const following = machine().spawn("logs", "--run-id", "r", "--all", "--follow");
    await once(following.child.stdout as Readable, "data");
    worker.write("go", "");
    expect((await following.result).stdout).toMatch(/working on it.*done/s);
    await terminal.shows(/exit code 0/);
    const [call] = await store.findCalls({ runId: "r" });
    expect(call?.result).toContain("End of stdout:\nworking on it\nEnd of stderr:\nfirst words\nlast words");
    expect((await state(call?.childRunId ?? "")).folder).toContain(worker.home);
    expect(await artifacts(call?.childRunId ?? "")).toEqual(["core"]);
  },
);

test(
  "a run that moves keeps its artifacts and logs, and the machine that lost it cannot change them",
  SLOW,
  async () => {
    const { machine, log, artifacts, files, store, state } = await site();
    const first = machine({
      "main.yaml": `
      steps:
        - id: make
          run: |
            echo made; touch local.txt; cd "$DAG_RUN_ARTIFACTS_DIR"
            printf '#!/bin/sh\\necho kept\\n' > tool; chmod +x tool; seq 400000 > numbers
        - id: hang
          run: |
            test -e local.txt || exit 0
            echo early; echo $$ > pid; touch "$DAG_RUN_ARTIFACTS_DIR/unfinished"; exec sleep 600
        - id: gate
          run: echo gate
          approval: { prompt: Go on? }
        - id: use
          run: |
            cat \${make.stdout} \${gate.stdout}; "$DAG_RUN_ARTIFACTS_DIR/tool"
            seq 400000 | cmp - "$DAG_RUN_ARTIFACTS_DIR/numbers"; pwd; ls`,
    });
    const { child, result } = first.spawn("start", "main.yaml", "--run-id", "r");
    await vi.waitUntil(() => first.has("pid"), PATIENCE);
    await vi.waitUntil(async () => (await log("r", "hang")) === "early\n", PATIENCE);
    const stale = await state("r");
    child.kill("SIGKILL");
    await result;
    rmSync(join(first.home, "runs/r"), { recursive: true });
    expect(await artifacts("r")).toEqual(["numbers", "tool"]);
    const numbers = await files.artifact("r", "numbers");
    expect(String(await readBytes(numbers, 588_895, 588_902))).toBe("100001\n");

    const second = machine();
    expect(await second.json("retry", "--run-id", "r")).toMatchObject({ status: "waiting" });
    const removal = [{ type: "remove", kind: "artifact", path: "tool" }] as const;
    await expect(store.files?.change(stale, removal)).rejects.toThrow(JournalConflict);
    rmSync(second.home, { recursive: true });

    const done = await first.run("approve", "--run-id", "r");
    const output = `made\ngate\nkept\n${join(first.home, "runs/r/work")}\n`;
    expect(done).toMatchObject({ code: 0, stdout: output });
    expect(readFileSync(step(runRecord(await state("r")), "make").stdoutFile ?? "", "utf8")).toBe("made\n");
    rmSync(first.home, { recursive: true });
    expect(await second.run("retry", "--run-id", "r")).toMatchObject({ code: 0, stdout: output });

    // Running again under another's hands is no more the old writer's than being at rest is.
    const at = Date.now();
    await store.append("r", (await state("r")).length, [
      { type: "run.resumed", cause: "retry", reopened: [], reset: [], at },
    ]);
    await expect(store.files?.change(stale, removal)).rejects.toThrow(JournalConflict);
    await store.files?.change(await state("r"), removal);
    expect(await artifacts("r")).toEqual(["numbers"]);
  },
);

test(
  "what is too large to store is reported, and a later run of that id inherits nothing",
  SLOW,
  async () => {
    const { machine, files, artifacts, warnings, store } = await site();
    const project = machine({
      "main.yaml": `
      steps:
        - id: big
          run: |
            echo start; head -c 68000000 /dev/zero; echo end
            cd "$DAG_RUN_ARTIFACTS_DIR"; touch small; dd if=/dev/zero of=huge bs=1 count=1 seek=300000000
        - id: again
          run: echo a much longer line; sleep 0.7; echo new > "$DAG_RUN_STEP_STDOUT_FILE"`,
    });
    const run = await project.start("--run-id", "r");
    expect(run.status).toBe("succeeded");
    expect(await warnings("r")).toEqual([
      expect.stringMatching(/1-big.out is over 64 MiB/),
      expect.stringMatching(/artifact huge was not stored.*over 256 MiB/),
    ]);
    expect(await artifacts("r")).toEqual(["small"]);
    const log = await files.log("r", "big", "stdout");
    const head = 63 * 1024 * 1024;
    expect(String(await readBytes(log, 0, 6))).toBe("start\n");
    expect(String(await readBytes(log, head, head + 80))).toContain("[891146 bytes were left out here");
    expect(await files.tail("r", step(run, "big").stdoutFile ?? "", 4)).toBe("…end");
    expect(await files.tail("r", step(run, "again").stdoutFile ?? "", 99)).toBe("new");

    await store.deleteRun("r");
    project.write("main.yaml", "steps: [{ id: big, run: echo anew }]");
    expect(await project.run("start", "main.yaml", "--run-id", "r")).toMatchObject({ stdout: "anew\n" });
    expect(await artifacts("r")).toEqual([]);
  },
);

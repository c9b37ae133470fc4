import type { ChildProcess } from "node:child_process";
import { expect, onTestFinished, test, vi } from "vitest";
import { postedTo, readPosted } from "../../src/runtime/posted-decisions.ts";
import { RunState } from "../../src/store/run-state.ts";
import { SqliteStore } from "../../src/store/sqlite/sqlite-store.ts";
import { engineOf, eventsOf } from "../library/support.ts";
import { Project, statuses } from "../support/project.ts";
import { refusal, trace } from "../support/runs.ts";
import { Server } from "../support/server.ts";
import { needsProgram, openTerminal } from "../support/terminal.ts";

const RUN = ["--run-id", "r"];
const PATIENCE = { timeout: 30_000, interval: 20 };
const SLOW = `{ id: slow, run: "${held("go")}" }`;

function held(file: string): string {
  return `until [ -e ${file} ] || [ ! -e main.yaml ]; do sleep 0.05; done`;
}

/** Run `r` of a project, seen through its store. */
class Watched {
  readonly #store: SqliteStore;

  constructor(project: Project) {
    this.#store = new SqliteStore(project.home, { durable: false });
    onTestFinished(() => this.#store.close());
  }

  async state(runId = "r"): Promise<RunState> {
    return new RunState(runId, await this.#store.read(runId));
  }

  /** Until each of these steps has that status, and each running one its process. */
  until(wanted: Record<string, string>, runId = "r"): Promise<RunState> {
    return vi.waitFor(async () => {
      const state = await this.state(runId);
      for (const [name, status] of Object.entries(wanted)) {
        const { result, processes } = state.step(name);
        expect(result.status, name).toBe(status);
        if (name === "slow" && status === "running") expect(processes).not.toEqual([]);
      }
      return state;
    }, PATIENCE);
  }

  async childrenOf(step: string, runId = "r"): Promise<string[]> {
    return [...(await this.state(runId)).step(step).children.values()];
  }

  /** As JSON, once there are so many. */
  offers(count: number): Promise<string> {
    return vi.waitFor(async () => {
      const keys = await postedTo(this.#store, await this.state());
      expect(keys).toHaveLength(count);
      return JSON.stringify(await Promise.all(keys.map((key) => readPosted(this.#store, key))));
    }, PATIENCE);
  }

  async journal(): Promise<string> {
    return JSON.stringify(await this.#store.read("r"));
  }
}

function freeze(owner: ChildProcess): void {
  owner.kill("SIGSTOP");
  onTestFinished(() => void owner.kill("SIGCONT"));
}

function traced(project: Project, line: string): Promise<void> {
  return vi.waitFor(() => expect(trace(project)).toContain(line), PATIENCE);
}

test("a step is pushed back, approved and rejected while another runs, and its inputs stay sealed", async () => {
  const project = new Project({
    key: "the-secret-of-a-file",
    "main.yaml": `
    type: graph
    secrets: [{ name: KEY, provider: file, key: key }]
    handler_on: { wait: { run: echo wait >> trace } }
    steps:
      - ${SLOW}
      - { id: draft, run: 'echo "draft \${NOTE:-}" >> trace' }
      - { id: proof, depends: draft, run: "${held("proofed")}; echo proof >> trace" }
      - { id: review, depends: draft, action: noop, approval: { input: [NOTE], required: [NOTE], rewind_to: draft } }
      - { id: publish, depends: [review, proof], run: 'echo "publish $NOTE" >> trace' }
      - { id: legal, action: noop, approval: {} }
      - { id: ship, depends: legal, run: echo ship >> trace }
      - { id: budget, action: noop, approval: {} }
  `,
  });
  const run = new Watched(project);
  const owner = project.spawn("start", "main.yaml", ...RUN, "--json");
  const review = [...RUN, "--step", "review"];
  await run.until({ review: "waiting", proof: "running" });
  const [status, incomplete, early] = await Promise.all([
    project.run("status", ...RUN),
    refusal(project, "approve", ...review),
    refusal(project, "push-back", ...review, "--input", "NOTE=early"),
  ]);
  expect(status.stdout).toContain("dagwright approve --run-id r --step review --input NOTE=VALUE");
  expect(incomplete).toContain("--input NOTE=VALUE");
  expect(early).toContain('not recorded. It would run "proof" again, which is still running');

  project.write("proofed", "");
  await run.until({ proof: "succeeded" });
  expect((await project.json("push-back", ...review, "--input", "NOTE=shorter")).status).toBe("running");
  await run.until({ review: "waiting", proof: "succeeded" });
  expect(await project.run("approve", ...review, "--input", "NOTE=the-secret-of-a-file")).toMatchObject({
    code: 0,
    stdout: "",
    stderr: expect.stringContaining("The answer is recorded"),
  });
  await run.until({ publish: "succeeded", slow: "running" });
  expect(await run.journal()).not.toContain("the-secret-of-a-file");

  expect((await project.run("reject", ...RUN, "--step", "legal", "--reason", "no")).code).toBe(0);
  await run.until({ ship: "aborted", slow: "running" });
  expect(await refusal(project, "approve", ...RUN, "--step", "budget")).toContain(
    '"legal" was rejected, so run r takes no more answers',
  );
  project.write("go", "");
  const ended = JSON.parse((await owner.result).stdout);
  expect(ended).toMatchObject({ status: "rejected", error: 'Step "legal" rejected: no' });
  expect(statuses(ended)).toMatchObject({ slow: "succeeded", budget: "aborted" });
  expect(trace(project)).toEqual([
    "draft ",
    "proof",
    "draft shorter",
    "proof",
    "publish the-secret-of-a-file",
  ]);
  await run.offers(0);
});

test("calls and child runs are answered through the API and the library, and a retry's items run once", async () => {
  const project = new Project({
    "script.yaml":
      "turns:\n  - tool_calls: [{ name: drop, arguments: {} }]\n  - tool_calls: [{ name: drop, arguments: {} }]\n  - text: done\n",
    "main.yaml": `
    type: graph
    steps:
      - { id: first, run: test -e again }
      - { id: slow, depends: first, run: "${held("go")}" }
      - id: ask
        depends: first
        preconditions: [{ condition: "echo checked >> trace" }]
        action: chat.completion
        with: { provider: scripted, model: script.yaml, tools: [drop], messages: [{ role: user, content: go }] }
      - { id: busy, depends: first, action: dag.run, with: { dag: busy } }
      - { id: items, action: dag.run, with: { dag: item, params: "N=\${ITEM}" }, parallel: [bad, one, two] }
    ---
    name: drop
    as_tool: { approval: true }
    steps: [{ run: echo dropped >> trace }]
    ---
    name: busy
    type: graph
    steps:
      - ${SLOW}
      - { id: gate, action: noop, approval: { input: [NOTE], required: [NOTE] } }
      - { id: use, depends: gate, run: 'echo "note \${NOTE}" >> trace' }
    ---
    name: item
    params: N
    handler_on: { wait: { run: echo "wait $N" >> trace } }
    steps:
      - { id: check, run: 'echo "check $N" >> trace; test $N != bad', approval: {} }
      - { id: use, run: 'echo "use $N" >> trace; ${held("used")}' }
  `,
  });
  const run = new Watched(project);
  const [server, engine] = await Promise.all([
    Server.start(project),
    engineOf(project),
    project.start(...RUN),
  ]);
  project.write("again", "");
  const owner = project.spawn("retry", ...RUN, "--json");
  await run.until({ ask: "waiting", items: "waiting", slow: "running" });
  const waitingFor = async () => (await server.get("/runs/r")).waitingFor;
  await vi.waitFor(async () => expect(await waitingFor()).toHaveLength(4), PATIENCE);
  const post = async (path: string, body: object) =>
    (await server.fetch(path, { method: "POST", body: JSON.stringify(body) })).status;
  project.write("trace", "");

  await server.post("/runs/r/approve", { step: "ask" });
  await traced(project, "dropped");
  await run.until({ ask: "waiting" });
  await server.post("/runs/r/reject", { step: "ask", reason: "once is enough" });
  await run.until({ ask: "succeeded" });
  expect(await run.journal()).toContain("Their reason: once is enough");

  const [busy = ""] = await run.childrenOf("busy");
  expect(await post(`/runs/${busy}/approve`, {})).toBe(400);
  await server.post(`/runs/${busy}/approve`, { inputs: { NOTE: "$(touch ran)" } });
  expect((await run.until({ use: "succeeded" }, busy)).step("gate").inputs?.NOTE?.outside).toBe(true);
  expect(await post(`/runs/${busy}/approve`, { inputs: { NOTE: "again" } })).toBe(409);

  const [one = "", two = ""] = (await waitingFor()).map(({ runId }) => runId);
  const handle = await engine.answer({ runId: one, dag: "item" }, { approved: true });
  expect(handle.ref.runId).toBe("r");
  await run.until({ use: "running" }, one);
  expect(await waitingFor()).toEqual([]);
  expect(await refusal(project, "approve", "--run-id", two)).toContain('"items" of run r is still busy');
  project.write("used", "");
  await run.until({ items: "waiting" });
  await server.post(`/runs/${two}/approve`, {});
  await run.until({ items: "failed", slow: "running" });
  expect(trace(project).sort()).toEqual(["dropped", "note $(touch ran)", "use one", "use two"]);

  project.write("go", "");
  expect((await eventsOf(handle)).at(-1)).toMatchObject({ type: "run.finished", status: "failed" });
  expect(statuses(JSON.parse((await owner.result).stdout))).toMatchObject({ busy: "succeeded" });
});

test("review points to a running run's question, and a stop ends a call that was approved but had no room", async (context) => {
  needsProgram(context, "tmux");
  const project = new Project({
    "script.yaml": "turns:\n  - tool_calls: [{ name: drop, arguments: {} }]\n",
    "main.yaml": `
    type: graph
    max_active_steps: 1
    steps:
      - id: ask
        action: chat.completion
        with: { provider: scripted, model: script.yaml, tools: [drop], messages: [{ role: user, content: go }] }
      - ${SLOW}
    ---
    name: drop
    as_tool: { approval: true }
    steps: [{ run: echo dropped >> trace }]
  `,
  });
  const run = new Watched(project);
  const owner = project.spawn("start", "main.yaml", ...RUN);
  await run.until({ ask: "waiting", slow: "running" });
  await openTerminal(project, "review", ...RUN).shows(/A step waits for an answer. See "dagwright status/);
  expect((await project.run("approve", ...RUN)).code).toBe(0);
  owner.child.kill("SIGTERM");
  await owner.result;
  expect(await project.json("calls")).toMatchObject([
    { status: "interrupted", result: expect.stringContaining("Nothing ran") },
  ]);
});

const GATED = `
  type: graph
  secrets: [{ name: KEY, provider: env, key: KEY }]
  handler_on: { wait: { run: "touch resting; ${held("rested")}" } }
  steps:
    - ${SLOW}
    - { id: gate, action: noop, approval: { input: [WHO] } }
    - { id: use, depends: gate, run: 'echo "use $WHO" >> trace' }
`;
const KEY = "the-secret-of-a-variable";

test("of two answers one wins, and the other is not kept for the next question", async () => {
  const project = new Project({ "main.yaml": GATED }, { KEY });
  const run = new Watched(project);
  const owner = project.spawn("start", "main.yaml", ...RUN);
  await run.until({ gate: "waiting", slow: "running" });
  freeze(owner.child);
  const first = project.run("push-back", ...RUN, "--input", `WHO=${KEY}`);
  expect(await run.offers(1)).not.toContain(KEY);
  const second = refusal(project, "approve", ...RUN, "--input", "WHO=second");
  const killed = project.spawn("approve", ...RUN, "--input", "WHO=killed");
  await run.offers(3);
  killed.child.kill("SIGKILL");
  owner.child.kill("SIGCONT");
  expect((await first).code).toBe(0);
  expect(await second).toContain('Someone else has just pushed back step "gate"');
  await vi.waitFor(async () => expect(await run.offers(1)).toContain("declined"), PATIENCE);

  // The steps have ended, so this one is never taken, and its command carries the run on.
  project.write("go", "");
  await project.waitFor("resting");
  const last = project.json("approve", ...RUN, "--input", "WHO=last");
  await run.offers(2);
  project.write("rested", "");
  expect((await last).status).toBe("succeeded");
  expect(trace(project)).toEqual(["use last"]);
});

test("when the run's process dies, an answer is either refused or kept", async () => {
  const project = new Project({ "main.yaml": GATED.replace("'echo", `'${held("use")}; echo`) }, { KEY });
  const run = new Watched(project);
  const owner = project.spawn("start", "main.yaml", ...RUN);
  await run.until({ gate: "waiting", slow: "running" });
  freeze(owner.child);
  const unheard = refusal(project, "approve", ...RUN, "--input", "WHO=unheard");
  await run.offers(1);
  owner.child.kill("SIGKILL");
  expect(await unheard).toContain("died, so the answer was not recorded. Retry the run");

  const next = project.spawn("retry", ...RUN);
  await run.until({ gate: "waiting", slow: "running" });
  expect((await project.run("approve", ...RUN, "--input", "WHO=heard")).code).toBe(0);
  next.child.kill("SIGKILL");
  await vi.waitUntil(() => next.child.signalCode, PATIENCE);
  const last = project.json("retry", ...RUN);
  await vi.waitFor(async () => {
    const state = await run.state();
    expect([state.attempt, state.step("use").result.status]).toEqual([3, "running"]);
  }, PATIENCE);
  for (const marker of ["go", "use"]) project.write(marker, "");
  expect((await last).status).toBe("succeeded");
  expect(trace(project)).toEqual(["use heard"]);
});

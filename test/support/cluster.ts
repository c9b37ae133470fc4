import { type ChildProcess, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import pg from "pg";
import { type TestContext, vi } from "vitest";
import { resolveSettings } from "../../src/config/settings.ts";
import { Engine } from "../../src/engine/engine.ts";
import type { RunControls } from "../../src/runtime/runner.ts";
import { PostgresStore } from "../../src/store/postgres/postgres-store.ts";
import { type RunRecord, runRecord } from "../../src/store/records.ts";
import { RunState } from "../../src/store/run-state.ts";
import { HELD } from "../../src/store/sql/journal.ts";
import { CLI, dedent, type Result } from "./project.ts";

export const PATIENCE = { timeout: 180_000, interval: 100 };

export interface Member {
  readonly child: ChildProcess;
  readonly result: Promise<Result>;
  /** Waits until its stderr holds that, and gives it. */
  says(text: string): Promise<string>;
}

/**
 * Machines that share only a database: each has a home of its own, and only the caller's has the DAGs.
 * In a DAG, `@/` is a folder that stands for the outside world, and `$MACHINE` is where a step runs.
 */
export class Cluster {
  readonly #root = realpathSync(mkdtempSync(join(tmpdir(), "dagwright-test-")));
  readonly #children = new Set<ChildProcess>();
  readonly url: string;
  readonly #config: string;
  readonly store: PostgresStore;
  #engine: Promise<Engine> | undefined;

  private constructor(url: string, store: PostgresStore, config: string) {
    this.url = url;
    this.#config = config;
    this.store = store;
  }

  /** It takes the test's context, so that tests can run side by side. */
  static async open(
    context: Pick<TestContext, "onTestFinished">,
    url: string,
    files: Record<string, string>,
    config = "",
  ): Promise<Cluster> {
    const cluster = new Cluster(url, await PostgresStore.open(url, () => undefined), config);
    context.onTestFinished(() => cluster.#close());
    for (const folder of ["world", "caller/dags"])
      mkdirSync(join(cluster.#root, folder), { recursive: true });
    for (const [name, text] of Object.entries(files))
      writeFileSync(
        join(cluster.#root, "caller/dags", name),
        dedent(text).replaceAll("@/", `${cluster.#root}/world/`),
      );
    return cluster;
  }

  /** How to start the command on that machine. */
  machine(name: string, env: Record<string, string> = {}): { cwd: string; env: Record<string, string> } {
    const cwd = join(this.#root, name);
    mkdirSync(cwd, { recursive: true });
    const config = join(cwd, "config.yaml");
    if (!existsSync(config)) writeFileSync(config, `env_passthrough: [MACHINE]\n${this.#config}`);
    const own = { HOME: cwd, DAGWRIGHT_HOME: cwd, MACHINE: name, DAGWRIGHT_DATABASE_URL: this.url };
    return { cwd, env: { PATH: process.env.PATH ?? "", SHELL: "/bin/sh", LANG: "C.UTF-8", ...own, ...env } };
  }

  spawnOn(machine: string, args: readonly string[], env?: Record<string, string>): Member {
    const child = spawn(process.execPath, [CLI, ...args], {
      ...this.machine(machine, env),
      stdio: ["ignore", "pipe", "pipe"],
    });
    this.#children.add(child);
    child.once("exit", () => this.#children.delete(child));
    let [stdout, stderr] = ["", ""];
    child.stdout.setEncoding("utf8").on("data", (text: string) => {
      stdout += text;
    });
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      stderr += text;
    });
    const says = (text: string): Promise<string> =>
      vi.waitFor(() => {
        if (!stderr.includes(text)) throw new Error(`${args.join(" ")} has not said "${text}":\n${stderr}`);
        return stderr;
      }, PATIENCE);
    return { child, says, result: once(child, "close").then(([code]) => ({ code, stdout, stderr })) };
  }

  /** On the caller's machine. */
  spawn(...args: string[]): Member {
    return this.spawnOn("caller", args);
  }

  run(...args: string[]): Promise<Result> {
    return this.spawn(...args).result;
  }

  async json<T = RunRecord>(command: string, ...args: string[]): Promise<T> {
    const { stdout, stderr } = await this.run(command, "--json", ...args);
    if (stdout === "") throw new Error(`${command} printed no JSON:\n${stderr}`);
    return JSON.parse(stdout);
  }

  /** The caller's machine in this process, for what need not cost a start of the command. */
  engine(): Promise<Engine> {
    const { cwd, env } = this.machine("caller");
    this.#engine ??= Engine.open(resolveSettings({ dags: join(cwd, "dags") }, env));
    return this.#engine;
  }

  /** Starts a DAG through that engine, and follows it. */
  async start(dag: string, runId = dag, controls: RunControls = {}): Promise<RunRecord> {
    return runRecord((await (await this.engine()).start(await this.#request(dag, runId), controls)).state);
  }

  /** Leaves these DAGs to the workers, each with its name as the run's id. */
  async handOver(...dags: string[]): Promise<void> {
    for (const dag of dags) await this.start(dag, dag, { detached: true });
  }

  async enqueue(dag: string, runId = dag): Promise<void> {
    await (await this.engine()).enqueue({ ...(await this.#request(dag, runId)), trigger: "manual" });
  }

  async #request(dag: string, runId: string) {
    const loaded = (await this.engine()).library.open(join(this.#root, "caller/dags", `${dag}.yaml`));
    return { loaded, runId, params: { entries: [] } };
  }

  /** Has a run taken over at once, as if its worker had been lost, with no process to replace and no lock to wait out. */
  async dispossess(runId: string): Promise<void> {
    const sql = `UPDATE dagwright.runs SET owner = $2
      WHERE owner = (SELECT owner FROM dagwright.runs WHERE run_id = $1)`;
    await this.sql(sql, runId, `${HELD}${randomUUID()}`);
  }

  async sql(text: string, ...values: string[]): Promise<unknown[]> {
    const client = new pg.Client(this.store.server.config);
    await client.connect();
    return (await client.query(text, values).finally(() => client.end())).rows;
  }

  /** A worker that is ready, by default on a machine of its own name. */
  async worker(
    id: string,
    flags: readonly string[] = [],
    { machine = id, env = {} }: { machine?: string; env?: Record<string, string> } = {},
  ): Promise<Member> {
    const worker = this.spawnOn(machine, ["worker", "--id", id, ...flags], env);
    await worker.says("is ready");
    return worker;
  }

  async record(runId: string): Promise<RunRecord | undefined> {
    const entries = await this.store.read(runId);
    return entries.length > 0 ? runRecord(new RunState(runId, entries)) : undefined;
  }

  reaches(runId: string, ...statuses: string[]): Promise<RunRecord> {
    return vi.waitFor(async () => {
      const run = await this.record(runId);
      if (!run || !statuses.includes(run.status)) throw new Error(`Run ${runId} is ${JSON.stringify(run)}`);
      return run;
    }, PATIENCE);
  }

  touch(name: string): void {
    writeFileSync(join(this.#root, "world", name), "");
  }

  lines(name: string): string[] {
    const path = join(this.#root, "world", name);
    return existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : [];
  }

  /** Gives a file's lines, once it has so many. */
  async written(name: string, count = 1): Promise<string[]> {
    await vi.waitUntil(() => this.lines(name).length >= count, PATIENCE);
    return this.lines(name);
  }

  async #close(): Promise<void> {
    await Promise.all([...this.#children].map((child) => child.kill("SIGKILL") && once(child, "exit")));
    await (await this.#engine)?.close();
    await this.store.close();
    rmSync(this.#root, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** Shell that waits for that file of the world's, or until the test has cleared up. */
export function held(file: string): string {
  return `until [ -e @/${file} ] || [ ! -d @/ ]; do sleep 0.5; done`;
}

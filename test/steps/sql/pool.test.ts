import { copyFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { resolveSettings } from "../../../src/config/settings.ts";
import { Engine } from "../../../src/engine/engine.ts";
import { withExecutors } from "../../../src/runtime/executor.ts";
import { EXECUTORS } from "../../../src/steps/catalog.ts";
import type { SqlJob } from "../../../src/steps/sql/job.ts";
import { PostgresPool } from "../../../src/steps/sql/postgres/pool.ts";
import {
  DEFAULT_POOL_LIMITS,
  type PoolLimits,
  usePostgresPool,
} from "../../../src/steps/sql/postgres/use-pool.ts";
import {
  connectToPostgres,
  identityOf,
  type PostgresConnection,
} from "../../../src/store/postgres/connect.ts";
import { parseDsn } from "../../../src/store/postgres/dsn.ts";
import { runRecord } from "../../../src/store/records.ts";
import { Cluster } from "../../support/cluster.ts";
import { usePostgres } from "../../support/postgres.ts";
import { Project, stdoutOf, step } from "../../support/project.ts";
import { lines, stderrOf, writeSteps } from "./support.ts";

const server = usePostgres({ tls: true });
const settingsOf = (dsn: string) => parseDsn(dsn, "with.dsn", () => undefined);
const until = (condition: () => unknown) => vi.waitUntil(condition, { timeout: 30_000, interval: 10 });

/** The application names of the pool's connections, as the server sees them. */
async function open(): Promise<string[]> {
  const sql = "SELECT application_name AS name FROM pg_stat_activity WHERE application_name <> '' ORDER BY 1";
  return (await server.query(sql)).map(({ name }: { name: string }) => name);
}

async function pidOf({ client }: PostgresConnection): Promise<string> {
  return (await client.query("SELECT pg_backend_pid() AS pid")).rows[0].pid;
}

function poolOf(limits: Partial<PoolLimits>) {
  const pool = new PostgresPool({ ...DEFAULT_POOL_LIMITS, ...limits });
  onTestFinished(() => pool.close());
  const notes: string[] = [];
  /** Each name makes another DSN. */
  const use = async <Result>(
    name: string,
    work: (connection: PostgresConnection) => Promise<Result>,
    signal = new AbortController().signal,
  ) => {
    const settings = settingsOf(`${server.dsn}?application_name=${name}`);
    const output = { signal, note: (text: string) => notes.push(text) };
    let result: Result | undefined;
    await pool.lend(
      { settings, folder: "/", job: { kind: "import" } as SqlJob, output },
      async (connection) => {
        result = await work(connection);
      },
    );
    return result;
  };
  const hold = async (name: string) => {
    let release: (() => void) | undefined;
    const done = use(name, () => new Promise<void>((resolve) => (release = resolve)));
    await until(() => release);
    return () => {
      release?.();
      return done;
    };
  };
  return { pool, notes, use, hold };
}

test("keeps to one limit over all DSNs, whose idle connections give way to each other", async () => {
  const { pool, use } = poolOf({ maxOpenConns: 3 });
  const count = async ({ client }: PostgresConnection) =>
    (await client.query("SELECT FROM pg_stat_activity WHERE application_name <> ''")).rowCount;
  const counts = await Promise.all(Array.from({ length: 30 }, (_, at) => use(`dsn${at % 4}`, count)));
  expect(Math.max(...counts.map(Number))).toBe(3);
  expect(await open()).toHaveLength(3);
  for (const name of ["a", "b", "c", "a", "d"]) await use(name, pidOf);
  expect(await open()).toEqual(["a", "c", "d"]);
  await pool.close();
  expect(await open()).toEqual([]);
  await use("late", pidOf);
  expect(await open()).toEqual([]);
});

test("serves waiters in order, and loses no place to one that gives up or cannot connect", async () => {
  const { use, hold, notes } = poolOf({ maxOpenConns: 1 });
  const release = await hold("a");
  const served: string[] = [];
  const stop = new AbortController();
  const wait = (name: string, signal?: AbortSignal) => use(name, async () => served.push(name), signal);
  const [first, stopped] = [wait("b"), wait("stopped", stop.signal)];
  const refused = expect(wait("c&dbname=none")).rejects.toThrow("Create the database");
  const rest = [wait("a"), wait("c"), wait("a")];
  stop.abort(new Error("enough"));
  await expect(stopped).rejects.toThrow("enough");
  expect(served).toEqual([]);
  await Promise.all([release(), first, refused, ...rest]);
  expect(served).toEqual(["b", "a", "c", "a"]);
  expect(notes).toEqual(Array(6).fill(expect.stringContaining("max_open_conns")));
});

test("closes connections beyond the idle limit, their idle time or their lifetime", async () => {
  const few = poolOf({ maxIdleConns: 2 });
  for (const release of await Promise.all(["a", "a", "a", "a", "b"].map(few.hold))) await release();
  await until(async () => (await open()).join() === "a,a,b");
  await few.pool.close();

  await poolOf({ maxIdleConns: 0 }).use("none", pidOf);
  expect(await open()).toEqual([]);
  await poolOf({ connMaxIdleTime: 0, connMaxLifetime: 0 }).use("kept", pidOf);
  await poolOf({ connMaxIdleTime: 0.05, connMaxLifetime: 0 }).use("idle", pidOf);
  await poolOf({ connMaxLifetime: 0.05 }).use("old", ({ client }) => client.query("SELECT pg_sleep(0.1)"));
  await until(async () => (await open()).join() === "kept");
});

test("replaces a broken idle connection, and never reuses one that a stop may have cancelled", async () => {
  const { use } = poolOf({ maxOpenConns: 1 });
  const first = await use("a", pidOf);
  expect(await use("a", pidOf)).toBe(first);
  await server.restart();
  const second = await use("a", async (connection) => connection);
  // Paused, it does not hear of its end, as when a firewall has dropped it.
  second?.client.connection.stream.pause();
  await server.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'a'");
  await until(async () => (await open()).length === 0);
  const work = vi.fn(pidOf);
  const replaced = use("a", work);
  second?.client.connection.stream.resume();
  await replaced;
  expect(work).toHaveBeenCalledOnce();

  const stop = new AbortController();
  await use("a", async () => stop.abort(), stop.signal);
  expect(await open()).toEqual([]);
});

test("tells connections apart by password, TLS mode and the content of certificates", () => {
  const [one, same, other] = [new Project(), new Project(), new Project({ "ca.crt": "another" })];
  for (const project of [one, same]) copyFileSync(server.certificate, project.path("ca.crt"));
  const identity = (options: string, { dir } = one) =>
    identityOf(settingsOf(`${server.dsn}?${options}`), dir);
  expect(identity("sslrootcert=ca.crt", same)).toBe(identity("sslrootcert=ca.crt"));
  const all = ["", "password=x", "user=x", "sslmode=disable", "sslmode=verify-full", "sslrootcert=ca.crt"];
  expect(
    new Set([...all.map((options) => identity(options)), identity("sslrootcert=ca.crt", other)]).size,
  ).toBe(7);
});

test("a step finds nothing of the step that had its connection before", async () => {
  await server.query("CREATE ROLE guest; CREATE TABLE ticks (n int)");
  const elsewhere = await server.newDatabase();
  const project = new Project({ "ticks.csv": "n\n1\n" }, { DSN: server.dsn, ELSEWHERE: elsewhere });
  const look = `SELECT current_user AS role, current_setting('search_path') AS path, current_setting('app.tenant', true) AS tenant,
    current_setting('DateStyle') AS dates, to_regclass('scratch') AS temporary, (SELECT count(*) FROM ticks) AS ticks,
    (SELECT count(*) FROM pg_prepared_statements) + (SELECT count(*) FROM pg_listening_channels()) +
    (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory') + (SELECT count(*) FROM pg_cursors WHERE is_holdable) AS held`;
  const pid = "SELECT pg_backend_pid()";
  const notice = (text: string) => `DO $$ BEGIN RAISE NOTICE '${text}'; END $$`;
  writeSteps(project, "postgres", {
    messy: {
      advisory_lock: "nightly",
      query: `CREATE TEMP TABLE scratch (); PREPARE p AS SELECT 1; LISTEN news; DECLARE c CURSOR WITH HOLD FOR SELECT 1;
        DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$; ${notice("first")}; SET search_path = none;
        SET DateStyle = German; SET ROLE guest; ${pid}`,
    },
    capped: { query: "SELECT generate_series(1, 1000)", max_rows: 1 },
    dry: { import: { input_file: "ticks.csv", table: "ticks", dry_run: true } },
    same: `${notice("second")}; ${pid}`,
    afterMessy: look,
    tenant: "SET app.tenant = 'acme'",
    afterTenant: look,
    unfinished: "BEGIN; INSERT INTO ticks VALUES (1)",
    afterUnfinished: look,
    slow: { query: "INSERT INTO ticks VALUES (1); SELECT pg_sleep(600)", transaction: true, timeout: 0.3 },
    afterSlow: look,
    visit: { dsn: "${ELSEWHERE}", query: "SELECT 1" },
    drop: `DROP DATABASE ${elsewhere.split("/").at(-1)}`,
    last: "SELECT 1",
  });
  const pooled = usePostgresPool(DEFAULT_POOL_LIMITS);
  const engine = await Engine.open(resolveSettings({}, project.env));
  onTestFinished(() => engine.close());
  vi.spyOn(engine.extensions, "executors", "get").mockReturnValue(withExecutors(EXECUTORS, pooled.executors));
  const loaded = engine.library.open(project.path("main.yaml"));
  const { state } = await engine.start({ loaded, params: { entries: [] } }, {});
  const run = runRecord(state);

  const failed = run.steps.filter(({ status }) => status !== "succeeded").map(({ name }) => name);
  expect([failed, step(run, "slow").exitCode]).toEqual([["unfinished", "slow"], 124]);
  expect(stdoutOf(run, "same")).toBe(stdoutOf(run, "messy"));
  expect([stderrOf(run, "messy"), stderrOf(run, "same")]).toEqual(["NOTICE: first\n", "NOTICE: second\n"]);
  const fresh = {
    role: server.user,
    path: '"$user", public',
    tenant: null,
    dates: "ISO, MDY",
    temporary: null,
  };
  for (const name of ["afterMessy", "afterTenant", "afterUnfinished", "afterSlow"])
    expect(stdoutOf(run, name), name).toBe(lines({ ...fresh, ticks: 0, held: 0 }));
  expect(await open()).toEqual(["dagwright"]);
  await pooled.close();
  expect(await open()).toEqual([]);
});

test("a worker's steps share the pool that its config file limits, and it still exits", async (context) => {
  const data = await server.newDatabase();
  const steps = Array.from({ length: 8 }, (_, at) => ({
    id: `q${at}`,
    action: "postgres.query",
    with: {
      dsn: `\${DATA}?application_name=pooled${at % 2}`,
      query: `INSERT INTO seen SELECT count(*) FROM pg_stat_activity WHERE application_name LIKE 'pooled%';
        SELECT pg_advisory_xact_lock_shared(7)`,
    },
  }));
  const cluster = await Cluster.open(
    context,
    await server.newDatabase(),
    { "many.yaml": JSON.stringify({ type: "graph", steps }) },
    "default_execution_mode: distributed\nworker: {postgres_pool: {max_open_conns: 2, conn_max_idle_time: 0}}",
  );
  const { client } = await connectToPostgres(settingsOf(data), "/", new AbortController().signal);
  onTestFinished(() => client.end());
  await client.query("CREATE TABLE seen (n int); SELECT pg_advisory_lock(7)");
  const worker = await cluster.worker("one", [], { env: { DATA: data } });
  const run = cluster.json("start", "many");
  await until(async () => (await client.query("SELECT FROM seen")).rowCount === 2);
  await client.query("SELECT pg_advisory_unlock(7)");
  expect((await run).status).toBe("succeeded");
  expect((await client.query("SELECT count(*), max(n) FROM seen")).rows).toEqual([{ count: "8", max: "2" }]);
  expect((await open()).filter((name) => name.startsWith("pooled"))).toHaveLength(2);
  worker.child.kill("SIGTERM");
  expect((await worker.result).code).toBe(0);
});

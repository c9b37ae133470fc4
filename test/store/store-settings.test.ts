import { join } from "node:path";
import { expect, test } from "vitest";
import { resolveSettings } from "../../src/config/settings.ts";
import { Engine } from "../../src/engine/engine.ts";
import { RunSecrets } from "../../src/runtime/setup/run-secrets.ts";
import { retryThroughOutage } from "../../src/store/postgres/driver.ts";
import { describeDsn, parseDsn } from "../../src/store/postgres/dsn.ts";
import { runRecord } from "../../src/store/records.ts";
import { Project, stdoutOf } from "../support/project.ts";

function settingsOf(text: string) {
  const { dir } = new Project({ "config.yaml": text });
  return resolveSettings({ home: dir, config: join(dir, "config.yaml") }, {});
}

test("reads the worker block in either spelling", () => {
  const postgresPool = { maxOpenConns: 25, maxIdleConns: 5, connMaxLifetime: 300, connMaxIdleTime: 60 };
  expect(settingsOf("worker:")).toMatchObject({
    executionMode: "local",
    worker: { labels: {}, postgresPool },
  });
  for (const text of [
    `{default_execution_mode: distributed, worker: {id: 7, labels: {gpu: true, myZone: a=b}, max_active_runs: 3,
      health_port: 0, postgres_pool: {max_open_conns: 2, conn_max_lifetime: 0}, label: x}}`,
    `{defaultExecutionMode: distributed, worker: {id: "7", labels: "gpu=true, myZone=a=b", maxActiveRuns: 3,
      healthPort: 0, postgresPool: {maxOpenConns: 2, connMaxLifetime: 0}, label: x}}`,
  ]) {
    const { executionMode, worker, warnings } = settingsOf(text);
    expect(executionMode).toBe("distributed");
    expect(worker).toEqual({
      ...{ id: "7", labels: { gpu: "true", myZone: "a=b" }, maxActiveRuns: 3, healthPort: 0 },
      postgresPool: { ...postgresPool, maxOpenConns: 2, connMaxLifetime: 0 },
    });
    expect(warnings).toEqual([expect.stringMatching(/"worker.label" is not a setting.*labels/)]);
  }
});

test.each([
  ["default_execution_mode: remote", "must be local or distributed"],
  ["worker: gpu", '"worker" must be a map'],
  ["worker: {id: [a]}", '"worker.id" must be a name'],
  ["worker: {labels: gpu}", '"worker.labels" must be names with a value each'],
  ["worker: {labels: [a=1, a=2]}", '"worker.labels" must be'],
  ["worker: {labels: {gpu: }}", '"worker.labels" must be'],
  ["worker: {max_active_runs: 0}", "1 or more"],
  ["worker: {max_active_runs: 1, maxActiveRuns: 2}", "given once"],
  ["worker: {health_port: 70000}", "from 0 to 65535"],
  ["worker: {postgres_pool: 5}", '"worker.postgres_pool" must be a map'],
  [
    "worker: {postgres_pool: {conn_max_lifetime: 5m}}",
    'conn_max_lifetime" must be a whole number of seconds',
  ],
])("refuses %s", (text, message) => {
  expect(() => settingsOf(text)).toThrow(message);
});

test.each([
  ["postgres://ann:hunter2@db/app?sslpassword=hunter2", "postgres://ann@db:5432/app"],
  ["postgresql://[::1]:6000/app?password=hunter2", "postgres://[::1]:6000/app"],
  ["host=/run/pg user=ann password='hunter2' dbname=app", "postgres://ann@%2Frun%2Fpg:5432/app"],
])("describes %s without its password", (dsn, shown) => {
  expect(describeDsn(parseDsn(dsn, "dsn", () => undefined))).toBe(shown);
});

test.each([
  ["host=db port=543x", "The port in dsn"],
  ["postgres://db:0/app", "The port in dsn"],
  ["postgres://db/app?port=65536", "The port in dsn"],
  ["postgres://db/app?connect_timeout=10s", "The connect_timeout in dsn"],
])("refuses %s", (dsn, message) => {
  expect(() => parseDsn(dsn, "dsn", () => undefined)).toThrow(message);
});

test("the store waits out a network that is away, and names the remedy for what will not pass", async () => {
  const failing = (...codes: string[]) =>
    retryThroughOutage(async () => {
      const code = codes.shift();
      if (code) throw Object.assign(new Error(code), { code });
      return "done";
    }, new AbortController().signal);
  expect(await failing("EADDRNOTAVAIL", "ENETDOWN", "EAGAIN")).toBe("done");
  await expect(failing("42501")).rejects.toThrow("needs CREATE on the database");
  await expect(failing("42704")).rejects.toThrow("remove that option");
});

test("config shows the store, and steps get its URL only by importing it, masked", async () => {
  const project = new Project({
    "config.yaml": "env_passthrough_prefixes: [DAGWRIGHT_]",
    "main.yaml": `
      env: [{ STORE: "\${DAGWRIGHT_DATABASE_URL}" }]
      steps: [{ id: show, run: 'echo "[$(printenv DAGWRIGHT_DATABASE_URL)] $STORE $(echo "$STORE" | tr :@ "  ")"' }]
    `,
  });
  const url = "postgres://ann:long-secret@db.invalid/app";
  project.env.DAGWRIGHT_DATABASE_URL = url;
  expect(await project.json("config")).toMatchObject({ store: "postgres://ann@db.invalid:5432/app" });
  // On SQLite, since what steps are given does not depend on the store.
  const settings = resolveSettings({ config: project.path("config.yaml") }, project.env);
  const engine = await Engine.open({ ...settings, databaseUrl: undefined });
  const loaded = engine.library.open(project.path("main.yaml"));
  const { state } = await engine.start({ loaded, params: { entries: [] } }, {}).finally(() => engine.close());
  expect(stdoutOf(runRecord(state), "show")).toBe("[] ******* postgres //ann ******* db.invalid/app\n");
});

test("the store's password is masked, and another process can put it back", () => {
  const keeperOf = (url: string) => new RunSecrets({ variables: { DAGWRIGHT_DATABASE_URL: url } });
  const url = "postgres://ann:long%2Fsecret@db/app";
  const value = { text: `${url} long/secret long%2Fsecret`, outside: false };
  const sealed = keeperOf(url).secrets.seal(value);
  expect(sealed.text).toBe("******* ******* *******");
  expect(keeperOf(url).unseal(sealed)).toEqual(value);
  expect(keeperOf("postgres://postgres:postgres@db/app").secrets.mask("postgres.query")).toBe(
    "postgres.query",
  );
});

test("a config file in an old encoding, with old line ends, is read with a warning", async () => {
  const project = new Project({
    "old.yaml": Buffer.from("# r\xe9glages\rdags_dir: caf\xe9\rdurable: true\r", "latin1"),
  });
  expect(await project.run("config", "--config", "old.yaml")).toMatchObject({
    stdout: expect.stringContaining("café"),
    stderr: expect.stringContaining("not valid UTF-8"),
  });
});

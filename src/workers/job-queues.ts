import {
  assertSchemaCompatibility,
  type Job,
  LATEST_SCHEMA_VERSION,
  PostgresConnection,
  PostgresQueueBackend,
  Queue,
  runMigrations,
  Worker,
} from "bullmq";
import pg from "pg";
import { asStoreError } from "../store/postgres/driver.ts";
import { STORE_SCHEMA as STORE } from "../store/postgres/migrations.ts";
import { jobIdOf, type Lane, laneName, laneNamed, type NewJob } from "./lanes.ts";

const CONNECTIONS = 3;
/** A worker that does not renew a job's lock for this long is taken for dead. */
export const LOCK_MS = 10_000;
/** A connection that has gone silent must be given up in time to renew the locks on another. */
const QUERY_MS = 4000;
const JOB_OPTIONS = { removeOnComplete: true, removeOnFail: true };
const JOBS_SCHEMA = "dagwright_jobs";
const BATCH = 5000;

type Data = { readonly runId: string };
type Options = ConstructorParameters<typeof PostgresQueueBackend>[2];
type Connection = Options["connection"];
type Producer = Queue<Data, void, string, Data, void, string, PostgresQueueBackend, Connection>;
type Consumer = Worker<Data, void, string, PostgresQueueBackend, number, Connection>;

/** A job that this process has taken. */
export interface TakenJob {
  readonly lane: Lane;
  readonly id: string;
  readonly runId: string;
  readonly token: string;
  /** How often a worker has been lost with it. */
  readonly stalls: number;
  finish(): Promise<unknown>;
}

/** BullMQ's queues, all on one small pool and one listening connection, however many lanes there are. */
export class JobQueues {
  readonly #config: Connection;
  readonly #connection: PostgresConnection;
  readonly #producers = new Map<string, Producer>();
  readonly #consumers = new Map<string, Consumer>();
  #listening: unknown;

  private constructor(config: Connection) {
    this.#config = config;
    this.#connection = new PostgresConnection(config);
  }

  static async open(server: pg.ClientConfig): Promise<JobQueues> {
    const config = { ...server, schema: JOBS_SCHEMA, max: CONNECTIONS };
    try {
      // On a connection of its own, since migrating, or waiting for another process to, may take longer than a query may.
      await migrateJobs(server);
      const jobs = new JobQueues({ ...config, query_timeout: QUERY_MS } as Connection);
      await jobs.#connection.waitUntilReady().catch(async (error: unknown) => {
        await jobs.close();
        throw error;
      });
      return jobs;
    } catch (error) {
      throw asStoreError(error);
    }
  }

  /** A job that is there already is left as it is. */
  async add({ lane, runId, dueAt }: NewJob): Promise<void> {
    await this.#producer(lane).add("run", { runId }, { ...JOB_OPTIONS, jobId: jobIdOf({ runId, dueAt }) });
  }

  /** Adds those that are not there, which is quicker than `add` when most are. */
  async addMissing(jobs: readonly NewJob[]): Promise<void> {
    const known = new Map<string, Set<string>>();
    for (const job of jobs) {
      const name = laneName(job.lane);
      const ids =
        known.get(name) ?? new Set(await this.#producer(job.lane).getRanges(["wait", "active"], 0, -1));
      known.set(name, ids);
      if (!ids.has(jobIdOf(job))) await this.add(job);
    }
  }

  async take(lane: Lane, token: string): Promise<TakenJob | undefined> {
    const job: Job<Data, void> | undefined = await this.#consumer(lane).getNextJob(token, { block: false });
    if (!job) return undefined;
    const finish = (): Promise<unknown> => job.moveToCompleted(undefined, token, false);
    return { lane, id: String(job.id), runId: job.data.runId, token, stalls: job.stalledCounter, finish };
  }

  /** Gives the jobs that are no longer this process's. */
  async renew(jobs: readonly TakenJob[]): Promise<TakenJob[]> {
    const lost: TakenJob[] = [];
    for (const [name, consumer] of this.#consumers) {
      const own = jobs.filter(({ lane }) => laneName(lane) === name);
      if (own.length === 0) continue;
      const ids = await consumer.extendJobLocks(
        own.map(({ id }) => id),
        own.map(({ token }) => token),
        LOCK_MS,
      );
      lost.push(...own.filter(({ id }) => ids.includes(id)));
    }
    return lost;
  }

  /** Puts the jobs of lost workers back among those that wait, and says whether there were any. */
  async recoverStalled(lane: Lane): Promise<boolean> {
    return (await this.#consumer(lane).getBackend().moveStalledJobsToWait()).length > 0;
  }

  /** Sees that the jobs of lost workers are at the front of their lanes, and gives the names of those lanes. */
  async advanceStalled(): Promise<Set<string>> {
    const stalled = await findStalled(this.#connection.pool as pg.Pool);
    for (const { queue, id, isBehind } of stalled) {
      if (!isBehind) continue;
      // It fails for a job that has been taken and finished meanwhile.
      await this.#backend(queue, { connection: this.#config })
        .changePriority(id, 0, true)
        .catch(() => {});
    }
    return new Set(stalled.map(({ queue }) => queue));
  }

  /** Has `hear` told of each lane that gets a job. Calling it again makes up for a connection that was lost. */
  async listen(hear: (lane: Lane) => void): Promise<void> {
    const client = await this.#connection.getListenClient();
    if (client === this.#listening) return;
    // A wait subscribes the connection, which is all that is wanted of it.
    await this.#backend("listener", { connection: this.#config }).waitForJob(0);
    client.on("notification", ({ payload = "" }) => {
      const lane = laneNamed(payload);
      if (lane) hear(lane);
    });
    this.#listening = client;
  }

  tidy(): Promise<void> {
    return deleteStaleRows(this.#connection.pool as pg.Pool);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#consumers.values()].map((consumer) => consumer.close(true)));
    await this.#connection.close();
  }

  readonly #backend = (name: string, options: Options): PostgresQueueBackend =>
    new PostgresQueueBackend(this.#connection, name, options, false);

  #producer(lane: Lane): Producer {
    const name = laneName(lane);
    const producer =
      this.#producers.get(name) ??
      this.#quiet<Producer>(new Queue(name, { connection: this.#config }, this.#backend));
    this.#producers.set(name, producer);
    return producer;
  }

  #consumer(lane: Lane): Consumer {
    const name = laneName(lane);
    // The journal, which shows whether a run gets anywhere, decides when to give up on one.
    const options = {
      connection: this.#config,
      autorun: false,
      lockDuration: LOCK_MS,
      stalledInterval: 500,
      maxStalledCount: 2 ** 30,
    };
    const consumer =
      this.#consumers.get(name) ?? this.#quiet<Consumer>(new Worker(name, null, options, this.#backend));
    this.#consumers.set(name, consumer);
    return consumer;
  }

  /** Whatever goes wrong also fails the call at hand, which is where it is dealt with. */
  #quiet<Emitter extends NodeJS.EventEmitter>(emitter: Emitter): Emitter {
    return emitter.on("error", () => {});
  }
}

/** BullMQ's migrator alters a table even with nothing to do, which only its owner may, so it runs only when needed. */
async function migrateJobs(server: pg.ClientConfig): Promise<void> {
  const client = new pg.Client(server);
  // A lost connection also fails the query at hand.
  client.on("error", () => {});
  try {
    await client.connect();
    // Whatever is wrong, migrating mends it or reports it.
    const version = await assertSchemaCompatibility(client, JOBS_SCHEMA).catch(() => 0);
    if (version < LATEST_SCHEMA_VERSION) await runMigrations(client, JOBS_SCHEMA);
  } finally {
    await client.end();
  }
}

interface StalledJob {
  readonly queue: string;
  readonly id: string;
  /** BullMQ puts it at the back of its queue, and it has not been moved from there. */
  readonly isBehind: boolean;
}

/** The jobs of lost workers that no other has taken yet, which BullMQ lists among all that wait. */
async function findStalled(pool: Pick<pg.Pool, "query">): Promise<StalledJob[]> {
  const sql = `SELECT queue, id, seq > 0 AS "isBehind" FROM job WHERE state = 'waiting' AND stalled_count > 0`;
  return (await pool.query<StalledJob>(sql)).rows;
}

/**
 * BullMQ clears a queue only as it is used, so a selector that is no longer served would keep its rows for good.
 * A job that is deleted just as its run is queued again is added back by the next sweep.
 */
async function deleteStaleRows(pool: Pick<pg.Pool, "query">): Promise<void> {
  const stale = {
    job: `coalesce(locked_until_ms, 0) < ${Date.now()} AND NOT EXISTS (
      SELECT FROM ${STORE}.runs WHERE run_id = job.data ->> 'runId' AND status IN ('queued', 'running'))`,
    // Nothing reads these.
    event: "true",
    meta: "NOT EXISTS (SELECT FROM job WHERE job.queue = meta.queue)",
  };
  for (const [table, condition] of Object.entries(stale)) {
    const sql = `DELETE FROM ${table} WHERE ctid = ANY (ARRAY (
      SELECT ctid FROM ${table} WHERE ${condition} LIMIT ${BATCH} FOR UPDATE SKIP LOCKED))`;
    while ((await pool.query(sql)).rowCount === BATCH);
  }
}

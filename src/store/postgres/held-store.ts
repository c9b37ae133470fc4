import { randomUUID } from "node:crypto";
import type { Entry } from "../events.ts";
import { type Driver, type Owners, query, type SqlWork } from "../sql/driver.ts";
import { append, HELD, loseRunsOf, onlyIf, takesRun } from "../sql/journal.ts";
import { SqlStore } from "../sql/sql-store.ts";
import type { StateCondition } from "../store.ts";
import { JournalConflict } from "../store.ts";
import type { HeldStore } from "../workers.ts";

/** Well short of the time for which a worker must be silent to lose a run. */
const STALE_MS = 2000;

export interface Holder {
  readonly driver: Driver;
  readonly owners: Owners;
  /** The stop requests of every run that this process holds, by owner. */
  stopRequestsOf(owner: string): Promise<Map<string, number>>;
}

/**
 * Each run that a worker takes gets an owner's name of its own, which its in-process children share. So one
 * statement finds all that must change hands, and no process's lock decides whether they are lost.
 */
export class SqlHeldStore extends SqlStore implements HeldStore {
  readonly #holder: Holder;
  readonly #runId: string;
  readonly #owner: string;
  readonly #lost = new AbortController();
  #holds = false;

  constructor(holder: Holder, runId: string) {
    const id = `${HELD}${randomUUID()}`;
    super(holder.driver, {
      id,
      acquire() {},
      release() {},
      isAlive: (other) => holder.owners.isAlive(other),
    });
    this.#holder = holder;
    this.#runId = runId;
    this.#owner = id;
  }

  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  /** A write to the held run that begins with `run.lost` takes it from the worker that had it. */
  override async append(
    runId: string,
    position: number,
    entries: readonly Entry[],
    condition?: StateCondition,
  ): Promise<void> {
    this.lost.throwIfAborted();
    const isOwn = runId === this.#runId;
    const ends = entries.some(({ type }) => type === "run.finished");
    const held = this.#holds;
    if (isOwn && ends) this.#holds = false;
    const sentAt = Date.now();
    try {
      await this.#holder.driver.transaction(() =>
        onlyIf(this.#write(runId, position, entries, ends, held), condition, runId, position),
      );
    } catch (error) {
      if (isOwn) this.#holds = held;
      if (error instanceof JournalConflict) await this.verify();
      throw error;
    }
    if (isOwn && !ends && takesRun(entries)) this.#holds = true;
    if (Date.now() - sentAt < STALE_MS) return;
    // The run may have changed hands since the write took effect, and then the step that it announced must not start.
    await this.verify();
    this.lost.throwIfAborted();
  }

  override async claim(
    runId: string,
    position: number,
    entries: readonly Entry[],
    limit: number,
  ): Promise<boolean> {
    this.#holds = await super.claim(runId, position, entries, limit);
    return this.#holds;
  }

  override async requestStop(runId: string, atLeast?: number): Promise<void> {
    await this.verify();
    this.lost.throwIfAborted();
    return super.requestStop(runId, atLeast);
  }

  override stopRequests(fresh = false): Promise<Map<string, number>> {
    return fresh ? super.stopRequests() : this.#holder.stopRequestsOf(this.#owner);
  }

  /** The name that the held run must have as its owner, while there is one. */
  get owner(): string | undefined {
    return this.#holds ? this.#owner : undefined;
  }

  async verify(): Promise<void> {
    if (!this.#holds) return;
    const sql = "SELECT 1 FROM runs WHERE run_id = ? AND owner = ?";
    const rows = await this.#holder.driver.run(() => query(sql, this.#runId, this.#owner));
    if (rows.length === 0 && this.#holds) this.#lost.abort(new JournalConflict(this.#runId, 1));
  }

  *#write(
    runId: string,
    position: number,
    entries: readonly Entry[],
    ends: boolean,
    held: boolean,
  ): SqlWork<void> {
    if (runId === this.#runId && entries[0]?.type === "run.lost") {
      if (yield* takeFromWorker(runId, position, entries, this.#owner)) return;
      throw new JournalConflict(runId, position);
    }
    // A write to a run that we own fails by its position once the run is taken over. Starting, resuming or ending
    // another run has no such guard, so it checks that the held run is still ours.
    if (runId !== this.#runId && (ends || takesRun(entries))) {
      const sql = "UPDATE runs SET length = length WHERE run_id = ? AND owner = ? RETURNING id";
      if ((yield* query(sql, this.#runId, this.#owner)).length === 0)
        throw new JournalConflict(this.#runId, 1);
    }
    yield* append(runId, position, entries, this.#owner, held && runId === this.#runId);
  }
}

/** Must run in a transaction. Appends to a run that a worker has, and loses the children in that worker's process. */
export function* takeFromWorker(
  runId: string,
  position: number,
  entries: readonly Entry[],
  owner: string,
): SqlWork<boolean> {
  const sql = "UPDATE runs SET length = length WHERE run_id = ? AND length = ? RETURNING owner";
  const [run] = yield* query<{ owner: string | null }>(sql, runId, position);
  if (!run?.owner?.startsWith(HELD)) return false;
  yield* append(runId, position, entries, owner);
  yield* loseRunsOf(run.owner);
  return true;
}

import { createHash } from "node:crypto";
import { UserError } from "../../base/user-error.ts";
import type { FileKind, FileStore, FileWriter, StoredFile, StoredFileChange } from "../files.ts";
import { type Driver, query, type SqlWork } from "../sql/driver.ts";
import { JournalConflict } from "../store.ts";

const READ_BYTES = 1024 * 1024;
const RUN = "(SELECT id FROM runs WHERE run_id = ?)";
const FILES = `SELECT kind, path, version, size, modified_at AS "modifiedAt", executable, cut FROM files WHERE run = ${RUN}`;

export class PostgresFiles implements FileStore {
  readonly #driver: Driver;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  change(writer: FileWriter, changes: readonly StoredFileChange[]): Promise<void> {
    return this.#driver.transaction(function* () {
      const run = yield* hold(writer);
      for (const change of changes) yield* apply(run, change);
    });
  }

  list(runId: string, kind: FileKind): Promise<StoredFile[]> {
    return this.#driver.run(() => query(`${FILES} AND kind = ? ORDER BY path`, runId, kind));
  }

  async find(runId: string, kind: FileKind, path: string): Promise<StoredFile | undefined> {
    const sql = `${FILES} AND key = ?`;
    return (await this.#driver.run(() => query<StoredFile>(sql, runId, keyOf(kind, path))))[0];
  }

  async *read(runId: string, file: StoredFile, start = 0, end = file.size): AsyncIterable<Buffer> {
    const sql = `SELECT start, bytes FROM chunks WHERE run = ${RUN} AND version = ? AND start < ?
      AND start >= (SELECT max(start) FROM chunks WHERE run = ${RUN} AND version = ? AND start <= ?) ORDER BY start`;
    const last = Math.min(end, file.size);
    for (let position = Math.max(0, start); position < last; ) {
      const values = [
        runId,
        file.version,
        Math.min(last, position + READ_BYTES),
        runId,
        file.version,
        position,
      ];
      const chunks = await this.#driver.run(() => query<{ start: number; bytes: Buffer }>(sql, ...values));
      const from = position;
      for (const chunk of chunks) {
        const bytes = chunk.bytes.subarray(position - chunk.start, last - chunk.start);
        position += bytes.length;
        yield bytes;
      }
      if (position === from)
        throw new UserError(
          `${file.path} of run ${runId} was replaced or deleted while it was read. Try again.`,
        );
    }
  }
}

/** Keeps the run from being taken over until the transaction ends, and refuses if it has been. */
function* hold({ runId, length, started }: FileWriter): SqlWork<number> {
  const [run] = yield* query<{ id: number; length: number }>(
    "SELECT id, length FROM runs WHERE run_id = ? AND started_at = ? AND owner IS NOT NULL FOR SHARE",
    ...[runId, started.at],
  );
  // Events that the writer has not seen are its own, still on their way back, unless the run changed hands in one.
  const sql = `SELECT FROM events WHERE run = ? AND position >= ?
    AND entry ~ '^[{]"type":"run[.](lost|resumed|queued|claimed)"' LIMIT 1`;
  if (run && (run.length === length || (yield* query(sql, run.id, length)).length === 0)) return run.id;
  throw new JournalConflict(runId, length);
}

function* apply(run: number, change: StoredFileChange): SqlWork<void> {
  if (change.type === "chunk") {
    const sql = "INSERT INTO chunks VALUES (?, ?, ?, decode(?, 'base64'))";
    yield* query(sql, run, change.version, change.start, change.bytes.toString("base64"));
  } else if (change.type === "remove") {
    yield* query(
      `WITH gone AS (DELETE FROM files WHERE run = ? AND key = ? RETURNING version)
       DELETE FROM chunks WHERE run = ? AND version = (SELECT version FROM gone)`,
      ...[run, keyOf(change.kind, change.path), run],
    );
  } else {
    const { kind, path, version, size, modifiedAt, executable, cut } = change.file;
    const key = keyOf(kind, path);
    yield* query(
      `WITH replaced AS (DELETE FROM chunks WHERE run = ?
         AND version = (SELECT version FROM files WHERE run = ? AND key = ? AND version <> ?))
       INSERT INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (run, key) DO UPDATE
       SET version = excluded.version, size = excluded.size, modified_at = excluded.modified_at,
         executable = excluded.executable, cut = excluded.cut`,
      ...[run, run, key, version],
      ...[run, key, kind, path, version, size, Math.round(modifiedAt), String(executable), String(cut)],
    );
  }
}

/** A path may be too long for a B-tree. */
function keyOf(kind: FileKind, path: string): string {
  return createHash("sha256").update(`${kind} ${path}`).digest("base64url");
}

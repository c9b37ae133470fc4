import type { StateEntry, StateFilter, StateKey, StateSummary, StateWrite } from "../store.ts";
import { type DriverDialect, query, type SqlWork } from "./driver.ts";

type Row<Entry> = Omit<Entry, "outside"> & { readonly outside: number };

const SUMMARY = 'key, version, hash, outside, created_at AS "createdAt", updated_at AS "updatedAt"';
const IN_SPACE = "scope = ? AND namespace = ? AND value IS NOT NULL";

export function* readState({ scope, namespace, key }: StateKey): SqlWork<StateEntry | undefined> {
  const sql = `SELECT ${SUMMARY}, value FROM state WHERE ${IN_SPACE} AND key = ?`;
  const [row] = yield* query<Row<StateEntry>>(sql, scope, namespace, key);
  return row && { ...row, outside: row.outside === 1 };
}

export function* listState(
  { indexOf }: DriverDialect,
  { scope, namespace, prefix, limit = Number.MAX_SAFE_INTEGER }: StateFilter,
): SqlWork<StateSummary[]> {
  const sql = `SELECT ${SUMMARY} FROM state WHERE ${IN_SPACE} AND ${indexOf}(key, ?) = 1 ORDER BY key LIMIT ?`;
  const rows = yield* query<Row<StateSummary>>(sql, scope, namespace, prefix, limit);
  return rows.map((row) => ({ ...row, outside: row.outside === 1 }));
}

export function* writeState(
  { scope, namespace, key }: StateKey,
  { value, hash, outside }: StateWrite,
  replaces: number,
): SqlWork<number | undefined> {
  const now = Date.now();
  const create = `INSERT INTO state (hash, outside, updated_at, value, scope, namespace, key, created_at, version)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, 1)
    ON CONFLICT (scope, namespace, key) DO UPDATE SET version = state.version + 1, hash = excluded.hash,
      outside = excluded.outside, created_at = excluded.created_at, updated_at = excluded.updated_at,
      value = excluded.value
    WHERE state.value IS NULL RETURNING version`;
  const replace = `UPDATE state SET version = version + 1, hash = ?, outside = ?, updated_at = ?, value = ?
    WHERE ${IN_SPACE} AND key = ? AND version = ? RETURNING version`;
  const values = [hash, Number(outside), now, value, scope, namespace, key];
  const [row] = yield* replaces === 0
    ? query<{ version: number }>(create, ...values, now)
    : query<{ version: number }>(replace, ...values, replaces);
  return row?.version;
}

export function* deleteState({ scope, namespace, key }: StateKey): SqlWork<boolean> {
  const sql = `UPDATE state SET value = NULL, hash = '' WHERE ${IN_SPACE} AND key = ? RETURNING version`;
  return (yield* query(sql, scope, namespace, key)).length > 0;
}

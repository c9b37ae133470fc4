import type { Settings } from "../config/settings.ts";
import { SqliteStore } from "../store/sqlite/sqlite-store.ts";
import type { Store } from "../store/store.ts";

export async function openStore(settings: Settings, warn?: (text: string) => void): Promise<Store> {
  const { databaseUrl, variables } = settings;
  if (databaseUrl === undefined) return new SqliteStore(settings.home, settings);
  const { PostgresStore } = await import("../store/postgres/postgres-store.ts");
  return PostgresStore.open(databaseUrl, (name) => variables[name], warn);
}

// Webhooks as they are kept in the state table.

import { UserError } from "../base/user-error.ts";
import type { Host } from "../runtime/host.ts";
import { RunSecrets, type SecretOrigin } from "../runtime/setup/run-secrets.ts";
import type { StateKey, StateStore } from "../store/store.ts";

const WEBHOOKS = { scope: "dagwright:webhooks", namespace: "_" };

/** Holds no credential: a token is known by its hash, and a signing secret by where the server reads it. */
export interface StoredWebhook {
  readonly enabled: boolean;
  readonly tokenHash?: string;
  readonly secret?: SecretOrigin;
}

export interface FoundWebhook {
  readonly name: string;
  readonly stored: StoredWebhook;
  readonly version: number;
}

export async function webhookNames(store: StateStore): Promise<string[]> {
  return (await store.listState({ ...WEBHOOKS, prefix: "" })).map(({ key }) => key);
}

export async function readWebhook(store: StateStore, dag: string): Promise<FoundWebhook | undefined> {
  const name = dag.replace(/\.ya?ml$/, "");
  const entry = name.includes("\0") ? undefined : await store.readState(keyOf(name));
  return entry && { name, stored: JSON.parse(entry.value) as StoredWebhook, version: entry.version };
}

/** Writes only over `version`, where 0 stands for no webhook, and says whether it did. */
export async function writeWebhook(
  store: StateStore,
  { name, stored, version }: FoundWebhook,
): Promise<boolean> {
  const write = { value: JSON.stringify(stored), hash: "", outside: false };
  return (await store.writeState(keyOf(name), write, version)) !== undefined;
}

export async function deleteWebhook(store: StateStore, name: string): Promise<void> {
  await store.deleteState(keyOf(name));
}

export function signingSecret(host: Host, source: SecretOrigin): string {
  const secret = new RunSecrets(host).read(source);
  if (secret.trim() !== "") return secret;
  throw new UserError("The signing secret is empty, so anyone could sign. Give it a long random value.");
}

function keyOf(name: string): StateKey {
  return { ...WEBHOOKS, key: name };
}

import { randomBytes } from "node:crypto";
import { isAbsolute, resolve, sep } from "node:path";
import { settingRemedy, UserError } from "../base/user-error.ts";
import { dagFileAt, nameIn } from "../dag-library/dag-files.ts";
import type { DagLibrary } from "../dag-library/library.ts";
import type { Host } from "../runtime/host.ts";
import type { SecretOrigin } from "../runtime/setup/run-secrets.ts";
import type { Queues } from "./queues.ts";
import type { IncomingWebhook } from "./webhook-receive.ts";
import { tokenHash } from "./webhook-request.ts";
import {
  deleteWebhook,
  type FoundWebhook,
  readWebhook,
  type StoredWebhook,
  signingSecret,
  webhookNames,
  writeWebhook,
} from "./webhook-store.ts";

export interface WebhookRecord {
  /** The file's name in the DAG folder, which ends the webhook's URL. */
  readonly dag: string;
  readonly enabled: boolean;
  readonly hasToken: boolean;
  /** Where the signing secret is read, if requests must be signed. */
  readonly secret: SecretOrigin | null;
}

/** The one time that the token can be seen. */
export type IssuedWebhook = WebhookRecord & { readonly token: string | null };

/** Lets a caller who has one DAG's credentials queue runs of that DAG, and do nothing else. */
export class Webhooks {
  readonly #host: Host;
  readonly #library: DagLibrary;
  readonly #queues: Queues;

  constructor(host: Host, library: DagLibrary, queues: Queues) {
    this.#host = host;
    this.#library = library;
    this.#queues = queues;
  }

  async create(dag: string, options: { token: boolean; secret?: SecretOrigin }): Promise<IssuedWebhook> {
    const name = this.#nameOf(dag);
    this.#library.open(this.#library.locate(dag));
    const token = options.token ? newToken() : null;
    if (token === null && !options.secret)
      throw new UserError(
        "A webhook with no token needs a signing secret. Add --secret-env or --secret-file.",
      );
    // A variable may be set for the server alone.
    if (options.secret && "file" in options.secret) signingSecret(this.#host, options.secret);
    const stored = {
      enabled: true,
      tokenHash: token === null ? undefined : tokenHash(token),
      secret: options.secret,
    };
    if (await writeWebhook(this.#host.store, { name, stored, version: 0 }))
      return { ...recordOf(name, stored), token };
    throw new UserError(
      `${name} has a webhook already. Replace its token with "dagwright webhook rotate ${name}", or delete it first.`,
    );
  }

  /** The old token stops working at once. */
  async rotate(dag: string): Promise<IssuedWebhook> {
    const token = newToken();
    const record = await this.#change(dag, (stored) => {
      if (stored.tokenHash !== undefined) return { ...stored, tokenHash: tokenHash(token) };
      throw new UserError(
        `The webhook of ${dag} has no token. Change its signing secret where that is kept.`,
      );
    });
    return { ...record, token };
  }

  setEnabled(dag: string, enabled: boolean): Promise<WebhookRecord> {
    return this.#change(dag, (stored) => ({ ...stored, enabled }));
  }

  async delete(dag: string): Promise<WebhookRecord> {
    const { name, stored } = await this.#existing(dag);
    await deleteWebhook(this.#host.store, name);
    return recordOf(name, stored);
  }

  async list(): Promise<WebhookRecord[]> {
    const records: WebhookRecord[] = [];
    for (const key of await webhookNames(this.#host.store)) {
      const found = await readWebhook(this.#host.store, key);
      if (found) records.push(recordOf(key, found.stored));
    }
    return records;
  }

  /** Queues a run for a request, or throws a `WebhookRefusal`. */
  async receive(request: IncomingWebhook): Promise<{ runId: string; dag: string }> {
    const { receiveWebhook } = await import("./webhook-receive.ts");
    return receiveWebhook({ host: this.#host, library: this.#library, queues: this.#queues }, request);
  }

  #nameOf(dag: string): string {
    const { folder } = this.#library;
    const path = this.#library.locate(dag);
    const name = nameIn(folder, path);
    if (!name.startsWith(`..${sep}`) && !isAbsolute(name) && dagFileAt(resolve(folder, name)) === path)
      return name;
    throw new UserError(
      `A webhook starts a DAG by its name in the DAG folder, ${folder}, and no name there means ${path}.`,
      settingRemedy("Move the file there, or choose the folder with", "--dags", "dagsDir"),
    );
  }

  /** By its own name first, so that the webhook of a file that has gone can still be managed. */
  async #existing(dag: string): Promise<FoundWebhook> {
    const found =
      (await readWebhook(this.#host.store, dag)) ?? (await readWebhook(this.#host.store, this.#nameOf(dag)));
    if (found) return found;
    throw new UserError(`${dag} has no webhook. Make one with "dagwright webhook create ${dag}".`);
  }

  async #change(dag: string, change: (stored: StoredWebhook) => StoredWebhook): Promise<WebhookRecord> {
    for (;;) {
      const { name, stored, version } = await this.#existing(dag);
      const changed = change(stored);
      if (await writeWebhook(this.#host.store, { name, stored: changed, version }))
        return recordOf(name, changed);
    }
  }
}

function newToken(): string {
  return `dagwright_wh_${randomBytes(32).toString("base64url")}`;
}

function recordOf(dag: string, { enabled, tokenHash: hash, secret }: StoredWebhook): WebhookRecord {
  return { dag, enabled, hasToken: hash !== undefined, secret: secret ?? null };
}

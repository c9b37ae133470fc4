import { resolve } from "node:path";
import { dagFileAt } from "../dag-library/dag-files.ts";
import type { DagLibrary } from "../dag-library/library.ts";
import type { Host, LoadedDag } from "../runtime/host.ts";
import { JournalConflict, StoreError } from "../store/store.ts";
import { bearerToken } from "../values/header.ts";
import { Secrets } from "../values/secrets.ts";
import type { Queues } from "./queues.ts";
import {
  forwardedHeaders,
  type GivenHeaders,
  type HeaderValues,
  hasValidSignature,
  headerValues,
  isToken,
  readPayload,
  WebhookRefusal,
} from "./webhook-request.ts";
import { readWebhook, type StoredWebhook, signingSecret } from "./webhook-store.ts";

const MAX_WEBHOOK_BYTES = 1024 * 1024;

export interface IncomingWebhook {
  readonly dag: string;
  readonly body: Buffer;
  readonly headers: GivenHeaders;
}

interface ReceiveDeps {
  readonly host: Host;
  readonly library: DagLibrary;
  readonly queues: Queues;
}

/** Queues a run for a request, or throws a `WebhookRefusal`. No file is read for a sender who is not let in. */
export async function receiveWebhook(
  { host, library, queues }: ReceiveDeps,
  { dag, body, headers: given }: IncomingWebhook,
): Promise<{ runId: string; dag: string }> {
  if (body.length > MAX_WEBHOOK_BYTES)
    throw new WebhookRefusal(413, "The body is over the limit of 1 MiB. Send less, or a link to the data.");
  const found = await readWebhook(host.store, dag);
  if (!found)
    throw new WebhookRefusal(404, 'This DAG has no webhook. Make one with "dagwright webhook create".');
  const headers = headerValues(given);
  const credentials = authenticate(host, found.stored, body, headers);
  if (!found.stored.enabled)
    throw new WebhookRefusal(403, 'This webhook is disabled. Turn it on with "dagwright webhook enable".');
  const { payload, runId } = readPayload(body, headers);
  // Some senders repeat their credentials in the body or in a header of their own.
  const outside = (text: string) => ({ text: credentials.mask(text), outside: true });
  try {
    const loaded = openDag(library, found.name);
    const webhook = { payload: outside(payload), headers: outside(forwardedHeaders(loaded.dag, headers)) };
    const run = await queues.add({
      loaded,
      params: { entries: [] },
      trigger: "webhook",
      runId,
      webhook,
    });
    return { runId: run.runId, dag: run.started.dag };
  } catch (error) {
    if (error instanceof JournalConflict)
      throw new WebhookRefusal(409, `The run id ${runId} is in use, so nothing was queued.`);
    if (error instanceof WebhookRefusal || error instanceof StoreError) throw error;
    throw new WebhookRefusal(500, 'The DAG cannot run. Its owner can see why with "dagwright dry".', error);
  }
}

/** Gives the credentials that the request proved, for masking. */
function authenticate(
  host: Host,
  { tokenHash: hash, secret: source }: StoredWebhook,
  body: Buffer,
  headers: HeaderValues,
): Secrets {
  const credentials = new Secrets();
  if (hash !== undefined) {
    const token = bearerToken(headers.get("authorization")?.[0]);
    if (!isToken(token, hash))
      throw new WebhookRefusal(401, 'The token is missing or wrong. Send "Authorization: Bearer <token>".');
    credentials.addPassword("token", token);
  }
  if (source === undefined) return credentials;
  let secret: string;
  try {
    secret = signingSecret(host, source);
  } catch (error) {
    const message =
      'The server cannot read the signing secret. "dagwright webhook list" shows where it looks.';
    throw new WebhookRefusal(500, message, error);
  }
  if (!hasValidSignature(body, headers, secret))
    throw new WebhookRefusal(
      401,
      'The signature is missing or wrong. Send "X-Dagu-Signature: sha256=<hex>".',
    );
  credentials.addPassword("secret", secret);
  return credentials;
}

function openDag(library: DagLibrary, name: string): LoadedDag {
  const path = dagFileAt(resolve(library.folder, name));
  if (path !== undefined) return library.open(path);
  throw new WebhookRefusal(404, "This webhook's DAG is not in the server's DAG folder.");
}

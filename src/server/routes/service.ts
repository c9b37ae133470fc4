import type * as Rest from "../../history/rest-types.ts";
import { StoreError } from "../../store/store.ts";
import { HttpRefusal, json, type Route, route } from "../route.ts";
import {
  ANY_OBJECT,
  arrayOf,
  described,
  enumOf,
  FLAG,
  object,
  STRING,
  STRING_LIST,
  STRING_MAP,
  TIME,
  WHOLE_NUMBER,
} from "../schemas.ts";

const INFO = object<Rest.ServerInfo>("ServerInfo", {
  version: STRING,
  dagsFolder: STRING,
  timezone: STRING,
  scheduler: described(FLAG, "This process starts queued and scheduled runs."),
  store: enumOf("sqlite", "postgres"),
});

const WORKER = object<Rest.WorkerRecord>("Worker", {
  id: STRING,
  labels: STRING_MAP,
  status: enumOf("ready", "draining"),
  host: STRING,
  pid: WHOLE_NUMBER,
  maxActiveRuns: WHOLE_NUMBER,
  runIds: described(STRING_LIST, "The runs that it has taken, without the child runs in its own process."),
  startedAt: TIME,
  lastSeenAt: TIME,
});

/** Its message may name a path or a host, which is not for a caller who has no token. */
function hideStoreError(error: unknown): never {
  if (!(error instanceof StoreError)) throw error;
  throw new HttpRefusal(
    503,
    "The store cannot be used. Try again later; a request with the server's token says why.",
  );
}

export const SERVICE_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/health",
    operation: "getHealth",
    summary: "Whether the server is up and can read its store",
    access: "open",
    response: json(object<Rest.Health>("Health", { status: enumOf("ok") }), async ({ engine }) => {
      await engine.history.ids({ limit: 1 }).catch(hideStoreError);
      return { status: "ok" };
    }),
  }),
  route({
    method: "GET",
    path: "/info",
    operation: "getInfo",
    summary: "The version, DAG folder, time zone and kind of store",
    response: json(INFO, async ({ info }) => info),
  }),
  route({
    method: "GET",
    path: "/openapi.json",
    operation: "getOpenApi",
    summary: "The OpenAPI 3.1 document",
    response: json(ANY_OBJECT, async ({ openApi }) => openApi),
  }),
  route({
    method: "GET",
    path: "/queues",
    operation: "listQueues",
    summary: "The queues of the config file, and those that hold or run something",
    response: json(
      arrayOf(
        object<Rest.QueueView>("Queue", {
          queue: STRING,
          queued: WHOLE_NUMBER,
          running: WHOLE_NUMBER,
          maxConcurrency: WHOLE_NUMBER,
        }),
      ),
      async ({ engine }) =>
        (await engine.queues.list()).map(({ name, ...load }): Rest.QueueView => ({ queue: name, ...load })),
    ),
  }),
  route({
    method: "GET",
    path: "/workers",
    operation: "listWorkers",
    summary: "The workers that have reported lately, by id; none on SQLite",
    response: json(arrayOf(WORKER), async ({ engine }) => (await engine.workers?.list()) ?? []),
  }),
  route({
    method: "POST",
    path: "/webhooks/{name}",
    operation: "receiveWebhook",
    summary: "Queue a run, with the DAG's own token or signature",
    access: "own",
    response: json(
      object<Rest.WebhookAccepted>("WebhookAccepted", { runId: STRING, dag: STRING }),
      ({ engine, path, body, headers }) =>
        engine.webhooks.receive({ dag: path.name, body, headers }).catch(hideStoreError),
    ),
  }),
];

import { setImmediate as nextTurn } from "node:timers/promises";
import { servedDagFile, servedDagFiles } from "../../review/dag-folder.ts";
import { dagDetail, dagSummary } from "../../review/dag-review.ts";
import type * as Rest from "../../review/rest.ts";
import { json, type Route, route } from "../route.ts";
import {
  ANY_OBJECT,
  COUNT,
  described,
  type Fields,
  FLAG,
  listOf,
  object,
  orNull,
  TEXT,
  TEXTS,
  TIME,
  words,
} from "../schemas/build.ts";
import { GRAPH, RUN_STATUS } from "../schemas/runs.ts";

const SUMMARY: Fields<Rest.DagSummary> = {
  name: described(TEXT, "The file's path in the DAG folder, without its extension."),
  dag: described(orNull(TEXT), "The name that its runs have."),
  file: TEXT,
  valid: FLAG,
  description: orNull(TEXT),
  labels: TEXTS,
  schedules: listOf(
    object<Rest.ScheduleView>("Schedule", { action: words("start", "stop", "restart"), expression: TEXT }),
  ),
  nextRunAt: orNull(TIME),
  lastRun: orNull(
    object<NonNullable<Rest.DagSummary["lastRun"]>>("LastRun", {
      runId: TEXT,
      status: RUN_STATUS,
      startedAt: TIME,
    }),
  ),
};

const DIAGNOSTIC = object<Rest.Diagnostic>("Diagnostic", {
  severity: words("error", "warning"),
  message: TEXT,
  file: TEXT,
  line: COUNT,
  column: COUNT,
  excerpt: TEXT,
});

const DETAIL = object<Rest.DagDetail>("DagDetail", {
  ...SUMMARY,
  source: TEXT,
  diagnostics: listOf(DIAGNOSTIC),
  graph: GRAPH,
  params: described(orNull(ANY_OBJECT), "The JSON Schema of the `params` that start it."),
});

export const DAG_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/dags",
    operation: "listDags",
    summary: "The DAGs of the DAG folder, with their schedules and latest runs",
    reply: json(listOf(object<Rest.DagSummary>("Dag", SUMMARY)), async ({ engine, info }) => {
      const dags: Rest.DagSummary[] = [];
      for (const file of servedDagFiles(info.dagsFolder)) {
        dags.push(await dagSummary(engine, file, info.timezone));
        // The first load of a large folder must not hold up the runs and the other requests.
        await nextTurn();
      }
      return dags;
    }),
  }),
  route({
    method: "GET",
    path: "/dags/{name}",
    operation: "getDag",
    summary: "A DAG, with its source, diagnostics, graph and parameters",
    reply: json(DETAIL, ({ engine, info, path }) =>
      dagDetail(engine, servedDagFile(info.dagsFolder, path.name), info.timezone),
    ),
  }),
];

import { setImmediate as nextTurn } from "node:timers/promises";
import type * as Rest from "../../history/rest-types.ts";
import { dagDetail, dagSummary, servedDagFile, servedDagFiles } from "../dag-review.ts";
import { json, type Route, route } from "../route.ts";
import {
  ANY_OBJECT,
  arrayOf,
  described,
  enumOf,
  type FieldSchemas,
  FLAG,
  GRAPH,
  object,
  orNull,
  RUN_STATUS,
  STRING,
  STRING_LIST,
  TIME,
  WHOLE_NUMBER,
} from "../schemas.ts";

const SUMMARY: FieldSchemas<Rest.DagSummary> = {
  name: described(STRING, "The file's path in the DAG folder, without its extension."),
  dag: described(orNull(STRING), "The name that its runs have."),
  file: STRING,
  valid: FLAG,
  description: orNull(STRING),
  labels: STRING_LIST,
  schedules: arrayOf(
    object<Rest.ScheduleView>("Schedule", { action: enumOf("start", "stop", "restart"), expression: STRING }),
  ),
  nextRunAt: orNull(TIME),
  lastRun: orNull(
    object<NonNullable<Rest.DagSummary["lastRun"]>>("LastRun", {
      runId: STRING,
      status: RUN_STATUS,
      startedAt: TIME,
    }),
  ),
};

const DIAGNOSTIC = object<Rest.Diagnostic>("Diagnostic", {
  severity: enumOf("error", "warning"),
  message: STRING,
  file: STRING,
  line: WHOLE_NUMBER,
  column: WHOLE_NUMBER,
  excerpt: STRING,
});

const DETAIL = object<Rest.DagDetail>("DagDetail", {
  ...SUMMARY,
  source: STRING,
  diagnostics: arrayOf(DIAGNOSTIC),
  graph: GRAPH,
  params: described(orNull(ANY_OBJECT), "The JSON Schema of the `params` that start it."),
});

export const DAG_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/dags",
    operation: "listDags",
    summary: "The DAGs of the DAG folder, with their schedules and latest runs",
    response: json(arrayOf(object<Rest.DagSummary>("Dag", SUMMARY)), async ({ engine, info }) => {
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
    response: json(DETAIL, ({ engine, info, path }) =>
      dagDetail(engine, servedDagFile(info.dagsFolder, path.name), info.timezone),
    ),
  }),
];

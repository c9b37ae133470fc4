import type { JsonObject } from "../../base/json.ts";
import type * as Rest from "../../review/rest.ts";
import { RUN_STATUSES, TRIGGERS } from "../../store/events.ts";
import { CALL_STATUSES } from "../../store/records.ts";
import {
  ANY_OBJECT,
  COUNT,
  described,
  type Fields,
  FLAG,
  listOf,
  NUMBER,
  object,
  orNull,
  TEXT,
  TEXT_BY_NAME,
  TEXTS,
  TIME,
  words,
} from "./build.ts";

export const RUN_STATUS: JsonObject = words(...RUN_STATUSES);
export const CALL_STATUS: JsonObject = words(...CALL_STATUSES);
export const ARGUMENTS: JsonObject = {
  description: "The parsed object, or the raw text where it did not parse.",
};

export const USAGE: JsonObject = object<Rest.Usage>(
  "Usage",
  {
    inputTokens: COUNT,
    outputTokens: COUNT,
    cacheReadTokens: COUNT,
    cacheWriteTokens: COUNT,
    costUsd: described(NUMBER, "The sum of what is priced."),
    unpriced: described(FLAG, "Some tokens had no known price."),
    estimated: described(FLAG, "A server did not count some tokens, so they were estimated."),
  },
  ["costUsd", "unpriced", "estimated"],
);

const QUESTION = object<Rest.Question>(
  "Question",
  {
    kind: words("approval", "task"),
    prompt: TEXT,
    inputs: TEXTS,
    required: TEXTS,
    rewindTo: TEXT,
    form: ANY_OBJECT,
  },
  ["prompt", "rewindTo", "form"],
);

const STEP = object<Rest.StepRecord>("Step", {
  name: TEXT,
  status: words(...RUN_STATUSES.filter((status) => status !== "queued"), "skipped", "retrying"),
  exitCode: orNull({ type: "integer" }),
  attempts: COUNT,
  stdoutFile: orNull(TEXT),
  stderrFile: orNull(TEXT),
  childRunIds: TEXTS,
  startedAt: orNull(TIME),
  finishedAt: orNull(TIME),
  error: orNull(TEXT),
  question: orNull(QUESTION),
  usage: USAGE,
});

const RUN_FIELDS: Fields<Rest.RunRecord> = {
  runId: TEXT,
  dag: TEXT,
  status: RUN_STATUS,
  params: TEXT_BY_NAME,
  outputs: TEXT_BY_NAME,
  parentRunId: orNull(TEXT),
  rootRunId: TEXT,
  createdAt: TIME,
  startedAt: TIME,
  finishedAt: orNull(TIME),
  error: orNull(TEXT),
  usage: USAGE,
  steps: listOf(STEP),
  handlers: listOf(STEP),
  labels: TEXTS,
  file: TEXT,
  artifactsDir: orNull(TEXT),
  trigger: words(...TRIGGERS),
  queue: orNull(TEXT),
  scheduledAt: orNull(TIME),
  worker: orNull(TEXT),
  workerSelector: orNull({ type: "object", additionalProperties: TEXT }),
};

export const RUN: JsonObject = object<Rest.RunRecord>("Run", RUN_FIELDS);

export const GRAPH: JsonObject = listOf(
  object<Rest.StepOutline>("StepOutline", { name: TEXT, id: TEXT, depends: TEXTS }, ["id"]),
);

const PLACE = { runId: TEXT, dag: TEXT, step: TEXT };
const WAITING = {
  oneOf: [
    object<Extract<Rest.Waiting, { kind: "step" }>>("WaitingStep", {
      ...PLACE,
      kind: words("step"),
      question: QUESTION,
    }),
    object<Extract<Rest.Waiting, { kind: "call" }>>("WaitingCall", {
      ...PLACE,
      kind: words("call"),
      callId: TEXT,
      tool: TEXT,
      arguments: ARGUMENTS,
      asks: words("consent", "reply"),
    }),
  ],
};

export const RUN_DETAIL: JsonObject = object<Rest.RunDetail>("RunDetail", {
  ...RUN_FIELDS,
  graph: GRAPH,
  ancestors: described(
    listOf(object<Rest.Ancestor>("Ancestor", { ...PLACE, step: orNull(TEXT), callId: orNull(TEXT) })),
    "From the top-level run down to the parent, each with the step and the call that started the next.",
  ),
  waitingFor: described(listOf(WAITING), "What is open, in this run or beneath it."),
  actions: listOf(words("stop", "retry", "dequeue")),
  dagName: described(orNull(TEXT), "Its file's name in the DAG folder."),
  warnings: TEXTS,
  unmatched: described(
    listOf(object<Rest.Unmatched>("Unmatched", { runId: TEXT, workerSelector: TEXT_BY_NAME })),
    "This run, or those beneath it, that no running worker could take.",
  ),
  orphaned: described(
    listOf(object<Rest.Orphaned>("Orphaned", { runId: TEXT, worker: TEXT })),
    "This run, or those beneath it, whose worker has gone and that no other has taken over yet.",
  ),
  takeovers: described(
    listOf(object<Rest.Takeover>("Takeover", { from: TEXT, to: TEXT, at: TIME })),
    "Each time that its worker was lost and another went on with it.",
  ),
  position: described(COUNT, "How many events its journal has."),
});

export const CALL: JsonObject = object<Rest.CallRecord>("Call", {
  ...PLACE,
  callId: TEXT,
  tool: TEXT,
  arguments: ARGUMENTS,
  status: CALL_STATUS,
  result: orNull(TEXT),
  childRunId: orNull(TEXT),
  startedAt: TIME,
  durationMs: orNull(NUMBER),
  sequence: COUNT,
});

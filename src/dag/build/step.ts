import type { Json } from "../../base/json.ts";
import { conform } from "../check/conform.ts";
import { fullSignalName } from "../fields/policies.ts";
import { STEP } from "../fields/step.ts";
import type { Approval, Step } from "../step.ts";
import { toJson, toText } from "../tree/json.ts";
import type { Mapping, Node } from "../tree/node.ts";
import type { Report } from "../tree/report.ts";
import type { WrittenStep } from "../written-step.ts";
import { buildAction } from "./action.ts";
import type { BuildContext } from "./context.ts";
import { expandMacro } from "./macros.ts";
import { buildOutputs } from "./outputs.ts";
import { conditions, continueOn, repeatPolicy, retryPolicy } from "./policies.ts";
import { assignments, compact, jsonAt, oneOf } from "./values.ts";

export const DEFAULT_MAX_CONCURRENT = 10;
const MOST_ITEMS = 1000;
const RESERVED_IDS = ["env", "params", "args", "stdout", "stderr", "output", "outputs"];

/** Builds all of a step that does not depend on its neighbours: no edges, and no `foreach` body. */
export function buildStep(call: Mapping, name: string, context: BuildContext): WrittenStep {
  const { report } = context;
  const defaults = context.root.map("defaults");
  const written = expandMacro(call, context);
  conform(call, STEP, "a step", report);
  if (written !== call) conform(written, STEP, "a step", report);
  checkId(written, report);
  if (written.has("inputs")) context.refuseAtRun("a step's inputs", written.spotOf("inputs"));
  if (written.has("dependencies"))
    report.warn(
      written.spotOf("dependencies"),
      '"dependencies" (files to send to a worker) is not supported and is ignored. To order steps, use "depends".',
    );
  const policyHolder = (key: string): Mapping =>
    written.has(key) || defaults === undefined ? written : defaults;
  const policy = (key: string): Node | undefined => policyHolder(key).get(key);
  const signal = policyHolder("signal_on_stop").text("signal_on_stop");
  const { action, options } = buildAction(written, context);
  const step = compact<Step>({
    name,
    id: written.text("id"),
    description: written.text("description"),
    depends: [],
    action,
    options,
    env: [...assignments(defaults?.get("env")), ...assignments(written.get("env"))],
    preconditions: [
      ...conditions(defaults?.get("preconditions")),
      ...conditions(written.get("preconditions")),
    ],
    workingDir: written.text("working_dir"),
    container: jsonAt(written, "container"),
    logOutput: oneOf(written.text("log_output"), ["separate", "merged"]),
    ...buildOutputs(written, report),
    continueOn: continueOn(policy("continue_on")),
    retry: retryPolicy(policy("retry_policy")),
    repeat: repeatPolicy(policy("repeat_policy")),
    timeoutSec: policyHolder("timeout_sec").number("timeout_sec") || undefined,
    signalOnStop: signal && fullSignalName(signal),
    idempotent: written.flag("idempotent"),
    mailOn: mailOn(written.map("mail_on"), policyHolder("mail_on_error").flag("mail_on_error")),
    parallel: parallel(written, action, report),
    approval: approval(written.map("approval"), report),
    workerSelector: jsonAt(written, "worker_selector"),
  });
  return { step, written };
}

export function itemsFrom(node: Node | undefined, report: Report): readonly Json[] | string {
  if (node?.kind !== "list") return node === undefined ? [] : toText(node);
  if (node.items.length > MOST_ITEMS)
    report.error(
      node.spot,
      `The list has ${node.items.length} items, over the limit of ${MOST_ITEMS}. Split it into batches.`,
    );
  return node.items.map(toJson);
}

function checkId(step: Mapping, report: Report): void {
  const id = step.text("id") ?? "";
  if (!RESERVED_IDS.includes(id.toLowerCase())) return;
  report.error(
    step.spotOf("id"),
    `"${id}" is a reserved word (${RESERVED_IDS.join(", ")}). Choose another id, such as "${id}_step".`,
  );
}

function mailOn(written: Mapping | undefined, onError: boolean): Step["mailOn"] {
  if (written === undefined && !onError) return undefined;
  return {
    success: written?.flag("success") ?? false,
    failure: written?.has("failure") ? written.flag("failure") : onError,
  };
}

function parallel(step: Mapping, action: string, report: Report): Step["parallel"] {
  if (!step.has("parallel")) return undefined;
  const spot = step.spotOf("parallel");
  if (action !== "dag.run" && action !== "dag.enqueue") {
    report.error(
      spot,
      '"parallel" needs a child DAG ("action: dag.run"). To repeat inline steps, use "foreach".',
    );
  }
  const settings = step.map("parallel");
  const written = settings ? settings.get("items") : step.get("parallel");
  const items = itemsFrom(written, report);
  if (written && items.length === 0) report.error(spot, '"parallel" needs at least one item.');
  return { items, maxConcurrent: settings?.number("max_concurrent") ?? DEFAULT_MAX_CONCURRENT };
}

function approval(written: Mapping | undefined, report: Report): Approval | undefined {
  if (written === undefined) return undefined;
  const input = written.texts("input");
  for (const { text, spot } of written.scalars("required")) {
    if (!input.includes(text))
      report.error(
        spot,
        `"${text}" is required but is not in "input".${report.suggest(text, input) || " Add it there."}`,
      );
  }
  return compact({ prompt: written.text("prompt"), input, required: written.texts("required") });
}

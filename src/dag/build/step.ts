import type { Json, JsonObject } from "../../base/json.ts";
import { conform } from "../check/conform.ts";
import type { Report } from "../diagnostic.ts";
import { fullSignalName, STEP } from "../fields/step.ts";
import {
  type Amount,
  type Approval,
  type Condition,
  type ContinueOn,
  namesChildDag,
  type Pacing,
  type RepeatPolicy,
  type RetryPolicy,
  type Step,
  type StepTraits,
} from "../step.ts";
import { actionPrefix, isUnsupportedAction, SHELL_ACTION } from "../step-catalog.ts";
import { itemsOf, Mapping, type Node, toJson, toJsonObject, toText } from "../yaml/node.ts";
import type { BuildContext, WrittenStep } from "./context.ts";
import { expandMacro } from "./macros.ts";
import { buildOutputs } from "./outputs.ts";
import { assignments, jsonAt, oneOf, shellWords, withoutUndefined } from "./readers.ts";

export const DEFAULT_MAX_CONCURRENT = 10;
const MOST_ITEMS = 1000;
const RESERVED_IDS = ["env", "params", "args", "stdout", "stderr", "output", "outputs"];
/** A step with an unknown action may load, but it never runs. */
const UNKNOWN_ACTION_TRAITS: StepTraits = {
  kind: "other",
  runsOn: ["local"],
  interprets: {},
  prints: "other",
  outputs: "any",
  resumable: false,
};
export const NEVER_CONTINUE: ContinueOn = {
  failure: false,
  skipped: false,
  exitCodes: [],
  output: [],
  markSuccess: false,
};

/** Builds all of a step that does not depend on its neighbours: no edges, and no `foreach` body. */
export function buildStep(call: Mapping, name: string, context: BuildContext): WrittenStep {
  const { report } = context;
  const defaults = context.root.map("defaults");
  const written = expandMacro(call, context);
  conform(call, STEP, "a step", report);
  if (written !== call) conform(written, STEP, "a step", report);
  checkId(written, report);
  if (written.has("inputs")) context.refuseAtRun("a step's inputs", written.locationOf("inputs"));
  if (written.has("dependencies"))
    report.warn(
      written.locationOf("dependencies"),
      '"dependencies" (files to send to a worker) is not supported and is ignored. To order steps, use "depends".',
    );
  const policyHolder = (key: string): Mapping =>
    written.has(key) || defaults === undefined ? written : defaults;
  const policy = (key: string): Node | undefined => policyHolder(key).get(key);
  const signal = policyHolder("signal_on_stop").text("signal_on_stop");
  const { action, traits, options } = buildAction(written, context);
  const step = withoutUndefined<Step>({
    name,
    id: written.text("id"),
    description: written.text("description"),
    depends: [],
    action,
    traits,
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
    parallel: parallel(written, traits, report),
    approval: approval(written.map("approval"), report),
    workerSelector: jsonAt(written, "worker_selector"),
  });
  return { step, written };
}

export function itemsFrom(node: Node | undefined, report: Report): readonly Json[] | string {
  if (node?.kind !== "list") return node === undefined ? [] : toText(node);
  if (node.items.length > MOST_ITEMS)
    report.error(
      node.location,
      `The list has ${node.items.length} items, over the limit of ${MOST_ITEMS}. Split it into batches.`,
    );
  return node.items.map(toJson);
}

function checkId(step: Mapping, report: Report): void {
  const id = step.text("id") ?? "";
  if (!RESERVED_IDS.includes(id.toLowerCase())) return;
  report.error(
    step.locationOf("id"),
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

function parallel(step: Mapping, traits: StepTraits, report: Report): Step["parallel"] {
  if (!step.has("parallel")) return undefined;
  const location = step.locationOf("parallel");
  if (!namesChildDag(traits)) {
    report.error(
      location,
      '"parallel" needs a child DAG ("action: dag.run"). To repeat inline steps, use "foreach".',
    );
  }
  const settings = step.map("parallel");
  const written = settings ? settings.get("items") : step.get("parallel");
  const items = itemsFrom(written, report);
  if (written && items.length === 0) report.error(location, '"parallel" needs at least one item.');
  return { items, maxConcurrent: settings?.number("max_concurrent") ?? DEFAULT_MAX_CONCURRENT };
}

function approval(written: Mapping | undefined, report: Report): Approval | undefined {
  if (written === undefined) return undefined;
  const input = written.texts("input");
  for (const { text, location } of written.scalars("required")) {
    if (!input.includes(text))
      report.error(
        location,
        `"${text}" is required but is not in "input".${report.suggest(text, input) || " Add it there."}`,
      );
  }
  return withoutUndefined({ prompt: written.text("prompt"), input, required: written.texts("required") });
}

/** What the step does, with its options checked against the step type. */
function buildAction(step: Mapping, context: BuildContext): Pick<Step, "action" | "traits" | "options"> {
  const { report, catalog } = context;
  const action = step.text("action") ?? impliedAction(step);
  const options = step.map("with") ?? new Mapping(step.locationOf("action"));
  const [first, second] = ["run", "action", "foreach"].filter((key) => step.has(key));
  if (second && action !== "foreach")
    report.error(
      step.locationOf(second),
      `A step cannot have both "${first}" and "${second}". Make them two steps.`,
    );
  const spec = catalog.get(action);
  if (spec === undefined) {
    reportUnknownAction(action, step, context);
    return { action, traits: UNKNOWN_ACTION_TRAITS, options: toJsonObject(options) };
  }
  const errorsBefore = report.errorCount;
  conform(options, spec.options, `the options of ${action}`, report);
  if (report.errorCount === errorsBefore)
    spec.check?.({ step, options, report, root: context.root, expectDag: context.expectDag });
  if (action !== SHELL_ACTION) return { action, traits: spec.traits, options: toJsonObject(options) };
  if (options.has("shell_packages"))
    context.refuseAtRun(
      "shell_packages",
      options.locationOf("shell_packages"),
      "Install the packages on the host, or use a container.",
    );
  return { action, traits: spec.traits, options: shellOptions(step, options, context) };
}

function impliedAction(step: Mapping): string {
  if (step.has("foreach")) return "foreach";
  return step.has("run") || step.has("container") ? SHELL_ACTION : "noop";
}

function shellOptions(step: Mapping, options: Mapping, { report }: BuildContext): JsonObject {
  const commands = step.texts("run");
  const shell = shellWords(options, report);
  if (shell) return { commands, shell };
  return options.has("shell_args") ? { commands, shell_args: options.texts("shell_args") } : { commands };
}

function reportUnknownAction(
  action: string,
  step: Mapping,
  { catalog, report, root, refuseAtRun }: BuildContext,
): void {
  const location = step.get("action")?.location ?? step.location;
  if (report.hasErrorAt(location)) return;
  if (isUnsupportedAction(action)) {
    refuseAtRun(`the ${action} step type`, location, 'Call its command-line program with "run" instead.');
    return;
  }
  const siblings = catalog.withPrefix(actionPrefix(action));
  const hint =
    report.suggest(action, [...catalog.actions(), ...(root.map("actions")?.keys() ?? [])]) ||
    (siblings.length > 0 ? ` Use one of ${siblings.join(", ")}.` : "");
  // An action whose prefix is unknown here is usually defined in the base config of the machine that runs the file.
  if (hint === "" && action.includes("."))
    refuseAtRun(
      `the undefined action ${action}`,
      location,
      'Define it under "actions", here or in the base config.',
    );
  else
    report.error(
      location,
      `Unknown action "${action}".${hint || ' "dagwright schema steps.action" lists the actions.'}`,
    );
}

export function conditions(node: Node | undefined): Condition[] {
  return itemsOf(node).map((item) =>
    item.kind === "map" ? condition(item) : { text: toText(item), evaluate: false, negate: false },
  );
}

function condition(written: Mapping): Condition {
  return withoutUndefined({
    text: written.text("eval") ?? written.text("condition") ?? "",
    evaluate: written.has("eval"),
    expected: written.text("expected"),
    negate: written.flag("negate"),
  });
}

function continueOn(node: Node | undefined): ContinueOn | undefined {
  if (node === undefined) return undefined;
  if (node.kind !== "map")
    return { ...NEVER_CONTINUE, [toText(node) === "skipped" ? "skipped" : "failure"]: true };
  return {
    failure: node.flag("failure"),
    skipped: node.flag("skipped"),
    exitCodes: exitCodes(node),
    output: node.texts("output"),
    markSuccess: node.flag("mark_success"),
  };
}

function retryPolicy(node: Node | undefined): RetryPolicy | undefined {
  if (node?.kind !== "map") return undefined;
  return { ...pacing(node), limit: amountAt(node, "limit") ?? 0, exitCodes: exitCodes(node) };
}

function repeatPolicy(node: Node | undefined): RepeatPolicy | undefined {
  if (node?.kind !== "map") return undefined;
  const mode = repeatMode(node);
  if (mode === undefined) return undefined;
  return withoutUndefined({
    ...pacing(node),
    mode,
    limit: amountAt(node, "limit") || undefined,
    condition: node.has("condition") ? condition(node) : undefined,
    exitCodes: exitCodes(node),
  });
}

function repeatMode(policy: Mapping): RepeatPolicy["mode"] | undefined {
  if (policy.flag("repeat")) return "while";
  const named = oneOf(policy.text("repeat"), ["while", "until"]);
  if (named) return named;
  if (policy.has("condition")) return policy.has("expected") ? "until" : "while";
  return exitCodes(policy).length > 0 ? "while" : undefined;
}

function pacing(policy: Mapping): Pacing {
  return withoutUndefined({
    intervalSec: amountAt(policy, "interval_sec") ?? 0,
    backoff: policy.flag("backoff") ? 2 : policy.number("backoff") || 1,
    maxIntervalSec: amountAt(policy, "max_interval_sec") || undefined,
  });
}

function amountAt(policy: Mapping, key: string): Amount | undefined {
  return policy.number(key) ?? policy.text(key);
}

function exitCodes(policy: Mapping): number[] {
  return policy.texts("exit_code").map(Number);
}

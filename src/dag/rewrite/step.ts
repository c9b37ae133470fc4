import { describeNode, unknownKeyMessage } from "../check/conform.ts";
import type { Report } from "../diagnostic.ts";
import { type Fields, foldKey, respellKeys } from "../fields/define.ts";
import { STEP_FIELDS } from "../fields/step.ts";
import { childrenOf, Mapping, type Node, nodeText, scalar } from "../yaml/node.ts";
import type { RewriteContext } from "./context.ts";
import { OLD_EXECUTION_KEYS, rewriteExecution } from "./execution.ts";

export interface RewrittenStep {
  readonly step: Mapping;
  /** It has `run`, `action` or `outputs`, which date from when steps formed a graph by default, not a chain. */
  readonly isModern: boolean;
  readonly hadChildRun: boolean;
  readonly hadScript: boolean;
}

const ALL_STEP_FIELDS: Fields = {
  ...STEP_FIELDS,
  ...Object.fromEntries(OLD_EXECUTION_KEYS.map((key) => [key, {}])),
};
const WORK_KEYS = [...OLD_EXECUTION_KEYS, "run", "action", "foreach", "container", "output", "approval"];
/** Blocks whose own keys are the dialect's, so that their spelling tells a file's age. */
const SETTING_BLOCKS = new Set(["container", "llm", "ssh", "parallel", "config"]);

/** Gives a step its canonical keys, leaving `run` or `action` and `with` as the only ways to say what it does. */
export function rewriteStep(node: Node, context: RewriteContext): RewrittenStep {
  const { report } = context;
  const errorsBefore = report.errorCount;
  const step = asMapping(node, context);
  respellKeys(step, ALL_STEP_FIELDS, report);
  for (const { key, location } of step.entries()) {
    if (!Object.hasOwn(ALL_STEP_FIELDS, key))
      report.error(location, unknownKeyMessage(key, Object.keys(ALL_STEP_FIELDS), "a step", report));
    if (!Object.hasOwn(ALL_STEP_FIELDS, key) || !step.has(key)) step.take(key);
  }
  if (report.errorCount === errorsBefore && !WORK_KEYS.some((key) => step.has(key))) {
    report.error(
      step.location,
      'The step has nothing to do. Give it "run" with a shell command, or an "action".',
    );
  }
  const hadChildRun = runsChildDag(step, context);
  if (hadChildRun)
    step.replaceEntries(
      step.entries().map((entry) => (entry.key === "run" ? { ...entry, key: "call" } : entry)),
    );
  const isModern = step.has("action") || step.has("run") || step.has("outputs");
  const hadScript = step.has("script");
  rewriteExecution(step, context);
  return { step, isModern, hadChildRun, hadScript };
}

function asMapping(node: Node, { report }: RewriteContext): Mapping {
  if (node.kind === "map") return rejoinedCommand(node, report) ?? node;
  const step = new Mapping(node.location);
  if (nodeText(node) === undefined)
    report.error(node.location, `A step must be a map or a command, not ${describeNode(node)}.`);
  else step.set("command", node);
  return step;
}

/** YAML reads `- echo "note: done"` as a map. A quote left open in its only key shows what was meant. */
function rejoinedCommand(mapping: Mapping, report: Report): Mapping | undefined {
  const [entry, other] = mapping.entries();
  if (entry === undefined || other || entry.value.kind !== "scalar" || entry.value.style !== "PLAIN")
    return undefined;
  const { key, location, value } = entry;
  if (!['"', "'"].some((quote) => key.split(quote).length % 2 === 0 && value.text.includes(quote)))
    return undefined;
  report.warn(
    location,
    'To YAML this is a map, because of the ": ". It was read as a command; quote the whole of it.',
  );
  const command = scalar(
    location.source.text.slice(location.offset, value.location.offset) + value.text,
    location,
  );
  return new Mapping(location, [{ key: "command", location, value: command }]);
}

function runsChildDag(step: Mapping, context: RewriteContext): boolean {
  const run = step.text("run");
  if (run === undefined || step.has("call") || step.has("action")) return false;
  if (passesParamsToRun(step)) return true;
  if (step.has("with") || step.has("shell") || !/^[\w./-]+$/.test(run)) return false;
  return context.documentNames.has(run) || (context.isOldFile && context.dagExists(run));
}

/** Whether a document, before any rewrite, has a camelCase key, an `executor`, or a `run` that can only be a child DAG. */
export function hasOldMarkers(root: Mapping): boolean {
  const stepHolders = root.entries().filter(({ key }) => ["steps", "handleron"].includes(foldKey(key)));
  const steps = stepHolders.flatMap(({ value }) => stepsIn(value));
  return (
    hasCamelCase(root) ||
    steps.some((step) => hasCamelCase(step) || step.has("executor") || passesParamsToRun(step))
  );
}

function passesParamsToRun(step: Mapping): boolean {
  return step.has("run") && (step.has("params") || step.has("parallel"));
}

function stepsIn(holder: Node): Mapping[] {
  return childrenOf(holder).flatMap((child) => (child instanceof Mapping ? [child] : stepsIn(child)));
}

function hasCamelCase(mapping: Mapping): boolean {
  return mapping
    .entries()
    .some(
      ({ key, value }) =>
        /^[A-Za-z]*[a-z][A-Z]\w*$/.test(key) ||
        (SETTING_BLOCKS.has(key) && value.kind === "map" && hasCamelCase(value)),
    );
}

import type { JsonObject } from "../../base/json.ts";
import { conform } from "../check/conform.ts";
import { familyOf, isUnsupportedAction, SHELL_ACTION } from "../step-catalog.ts";
import { toJsonObject } from "../tree/json.ts";
import { Mapping } from "../tree/node.ts";
import type { BuildContext } from "./context.ts";
import { shellWords } from "./values.ts";

/** What the step does, with its options checked against the step type. */
export function buildAction(step: Mapping, context: BuildContext): { action: string; options: JsonObject } {
  const { report, catalog } = context;
  const action = step.text("action") ?? impliedAction(step);
  const options = step.map("with") ?? new Mapping(step.spotOf("action"));
  const [first, second] = ["run", "action", "foreach"].filter((key) => step.has(key));
  if (second && action !== "foreach")
    report.error(
      step.spotOf(second),
      `A step cannot have both "${first}" and "${second}". Make them two steps.`,
    );
  const spec = catalog.get(action);
  if (spec === undefined) {
    reportUnknownAction(action, step, context);
    return { action, options: toJsonObject(options) };
  }
  const errorsBefore = report.errorCount;
  conform(options, spec.options, `the options of ${action}`, report);
  if (report.errorCount === errorsBefore)
    spec.check?.({ step, options, report, root: context.root, expectDag: context.expectDag });
  if (action !== SHELL_ACTION) return { action, options: toJsonObject(options) };
  if (options.has("shell_packages"))
    context.refuseAtRun(
      "shell_packages",
      options.spotOf("shell_packages"),
      "Install the packages on the host, or use a container.",
    );
  return { action, options: shellOptions(step, options, context) };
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
  const spot = step.get("action")?.spot ?? step.spot;
  if (report.hasErrorAt(spot)) return;
  if (isUnsupportedAction(action)) {
    refuseAtRun(`the ${action} step type`, spot, 'Call its command-line program with "run" instead.');
    return;
  }
  const siblings = catalog.inFamily(familyOf(action));
  const hint =
    report.suggest(action, [...catalog.actions(), ...(root.map("actions")?.keys() ?? [])]) ||
    (siblings.length > 0 ? ` Use one of ${siblings.join(", ")}.` : "");
  // A whole family that is unknown here is usually defined in the base config of the machine that runs the file.
  if (hint === "" && action.includes("."))
    refuseAtRun(
      `the undefined action ${action}`,
      spot,
      'Define it under "actions", here or in the base config.',
    );
  else
    report.error(
      spot,
      `Unknown action "${action}".${hint || ' "dagwright schema steps.action" lists the actions.'}`,
    );
}

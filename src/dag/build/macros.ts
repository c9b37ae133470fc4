import { Meter } from "../../template/meter.ts";
import { checkWithAjv } from "../check/ajv.ts";
import { isRemote } from "../rewrite/document.ts";
import { rewriteLoneStep } from "../rewrite/step-list.ts";
import { toJsonObject } from "../tree/json.ts";
import { itemsOf, list, Mapping } from "../tree/node.ts";
import type { Report } from "../tree/report.ts";
import type { BuildContext } from "./context.ts";
import { fillTemplate } from "./macro-template.ts";

/** For all the calls of one load, which must stay quick whatever the file holds. */
const MOST_OPERATIONS = 500_000;

const inputSchemas = new WeakMap<Mapping, object>();
const meters = new WeakMap<Report, Meter>();

/** The step that a call of one of the document's `actions` stands for. Any other step is returned as it is. */
export function expandMacro(call: Mapping, context: BuildContext): Mapping {
  const name = call.text("action") ?? "";
  const macro = context.root.map("actions")?.map(name);
  const template = macro?.map("template");
  if (macro === undefined || template === undefined) return call;
  const { report, catalog } = context;
  const errorsBefore = report.errorCount;
  const input = checkedInput(call, name, macro.map("input_schema"), context);
  const inputFits = report.errorCount === errorsBefore;
  const filled = fillTemplate(template, input, {
    meter: meterOf(report),
    missingInput(path) {
      if (inputFits)
        report.error(
          call.spotOf("with"),
          `The action "${name}" reads "${path}", which is not given. Add it under "with", or give it a default.`,
        );
    },
    fault(message, spot) {
      if (inputFits) report.error(spot, `The action "${name}" cannot be filled in. ${message}`);
    },
  });
  const none = new Set<string>();
  const step = rewriteLoneStep(filled, {
    isRemote: isRemote(context.root),
    catalog,
    report,
    isOldFile: false,
    documentNames: none,
    macroNames: none,
    dagExists: () => false,
  });
  const outputSchema = macro.get("output_schema");
  if (outputSchema) step.set("output_schema", outputSchema);
  for (const { key, spot, value } of call.entries()) {
    if (key === "env" || key === "preconditions")
      step.set(key, list([...step.items(key), ...itemsOf(value)], value.spot), spot);
    else if (key !== "action" && key !== "with") step.set(key, value, spot);
  }
  return step;
}

function meterOf(report: Report): Meter {
  const meter = meters.get(report) ?? new Meter(MOST_OPERATIONS);
  meters.set(report, meter);
  return meter;
}

function checkedInput(
  call: Mapping,
  name: string,
  schema: Mapping | undefined,
  { report }: BuildContext,
): Mapping {
  const given = call.map("with");
  const input = new Mapping(given?.spot ?? call.spot, given?.entries());
  if (schema === undefined) return input;
  for (const { key, value: property } of schema.map("properties")?.entries() ?? []) {
    const byDefault = property.kind === "map" ? property.get("default") : undefined;
    if (byDefault && !input.has(key)) input.set(key, byDefault);
  }
  // The compiled validator is cached by the identity of this object.
  const json = inputSchemas.get(schema) ?? toJsonObject(schema);
  inputSchemas.set(schema, json);
  checkWithAjv(input, json, `the options of ${name}`, report);
  return input;
}

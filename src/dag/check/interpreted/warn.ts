import { oneLine } from "../../../base/display-text.ts";
import type { Compiled } from "../../compile.ts";
import type { Mapping } from "../../tree/node.ts";
import { scalarsIn } from "../../tree/node.ts";
import type { Report } from "../../tree/report.ts";
import { Locator } from "../locator.ts";
import { Carrier } from "./carrier.ts";
import type { Danger } from "./dangers.ts";
import { WorkflowTracer } from "./workflow.ts";

const WEBHOOK_VARIABLES = ["WEBHOOK_PAYLOAD", "WEBHOOK_HEADERS"];
const SHOWN_LENGTH = 60;

/** Warns wherever outside text is handed to something that interprets it. `tools` are those that chat steps name. */
export function warnOfInterpretedText(
  { file, documents }: Compiled,
  tools: ReadonlySet<string>,
  report: Report,
): void {
  const tracers = new Map<string, WorkflowTracer>();
  for (const dag of file.dags) tracers.set(dag.name, new WorkflowTracer(dag, tracers));
  const interpreted: { carrier: Carrier; danger: Danger; locator: Locator }[] = [];
  for (const [index, dag] of file.dags.entries()) {
    const [document, tracer] = [documents[index], tracers.get(dag.name)];
    if (!document || !tracer) continue;
    const { parameters } = tracer;
    if (tools.has(dag.name) || declaresTool(document)) parameters.open(from("a tool's argument"));
    if (document.entry("webhook") || mentionsWebhook(document)) {
      for (const name of WEBHOOK_VARIABLES) parameters.byName.get(name).takes([from("a webhook's request")]);
      parameters.open(from("a webhook DAG's parameter"));
    }
    const locator = new Locator(dag, document);
    tracer.trace((carrier, danger) => interpreted.push({ carrier, danger, locator }));
  }

  // `sh -c "$x"` runs $x as code, and that code runs it as a command: one warning says enough.
  const warned = new Set<string>();
  for (const { carrier, danger, locator } of interpreted) {
    if (!carrier.taint?.mention) continue;
    const { origin, mention } = carrier.taint;
    const spot = locator.spotOf(mention);
    const shown = oneLine(mention.text, SHOWN_LENGTH);
    const place = `${spot.offset} ${shown}`;
    if (warned.has(place)) continue;
    warned.add(place);
    const remedy = danger.remedy.replaceAll("$VALUE", () => (shown.startsWith("$") ? shown : "$VALUE"));
    report.warn(spot, `${shown} may hold ${origin}, and ${danger.effect}. ${remedy}`);
  }
}

function from(origin: string): Carrier {
  return new Carrier().mark({ origin });
}

/** By now `defaultParams` is `params`, but the key still points at what was written. */
function declaresTool(document: Mapping): boolean {
  const spot = document.entry("params")?.spot;
  const key = spot?.source.text.slice(spot.offset, spot.offset + 20) ?? "";
  return document.entry("as_tool") !== undefined || /^["']?default/i.test(key);
}

function mentionsWebhook(document: Mapping): boolean {
  return [...scalarsIn(document)].some(({ text }) => WEBHOOK_VARIABLES.some((name) => text.includes(name)));
}

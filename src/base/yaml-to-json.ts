import { randomUUID } from "node:crypto";
import { parseDocument, visit } from "yaml";
import { tryParseJson } from "./json.ts";

/** YAML as JSON text in which numbers keep their digits. One that JSON cannot spell, such as `0600`, is a string. */
export function yamlToJsonText(text: string): string {
  const document = parseDocument(text, { merge: true });
  if (document.errors[0]) throw document.errors[0];
  // JSON.stringify cannot emit digits as they are, so they pass through it as marked strings.
  const mark = randomUUID();
  visit(document, {
    Scalar(place, node) {
      if (typeof node.value !== "number" || node.source === undefined) return;
      const staysNumber = place !== "key" && tryParseJson(node.source) !== undefined;
      node.value = staysNumber ? mark + node.source : node.source;
    },
  });
  return JSON.stringify(document.toJS()).replace(new RegExp(`"${mark}([^"]*)"`, "g"), "$1");
}

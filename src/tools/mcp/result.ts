import type { CallToolResult, ContentBlock } from "@modelcontextprotocol/client";
import { type Json, tryParseJson } from "../../base/json.ts";
import type { ToolOutcome } from "../../conversation/tool.ts";
import { describeBinary, withoutBase64 } from "./base64.ts";
import { addedBy } from "./structured-content.ts";

/** A server's result as the text that a model reads. Nothing is said twice, and binary content is only described. */
export function mcpOutcome(
  tool: string,
  { content = [], structuredContent, isError }: CallToolResult,
): ToolOutcome {
  const structured = structuredContent as Json | undefined;
  const worded = (parts: readonly (string | undefined)[]): string =>
    parts.filter(Boolean).join("\n") ||
    (isError ? `${tool} failed, and did not say why.` : `${tool} completed successfully.`);

  const binaries = new Set(content.flatMap((block) => base64Of(block) ?? []));
  const shown = (text: string): string => withoutBase64(text, binaries);
  const plain = new Set(content.flatMap((block) => (block.type === "text" ? block.text : [])));
  const parts = content.map((block) => {
    const text = textOf(block);
    // A file may come both as text and as a resource.
    const isRepeat = block.type === "resource" && text !== undefined && plain.has(text);
    return isRepeat ? `[${shown(block.resource.uri)}]` : partOf(block, shown);
  });
  const texts = content.flatMap((block) => textOf(block) ?? []);
  const added = structured === undefined ? undefined : addedBy(structured, content as Json[], texts);
  return {
    status: isError ? "failed" : "succeeded",
    result: worded([...parts, added === undefined ? undefined : shown(JSON.stringify(added))]),
    formerResult() {
      const whole = content.map((block) => partOf(block, (text) => text));
      const json = JSON.stringify(structured);
      return worded(
        whole.some((part) => JSON.stringify(tryParseJson(part)) === json) ? whole : [...whole, json],
      );
    },
  };
}

function partOf(block: ContentBlock, shown: (text: string) => string): string {
  switch (block.type) {
    case "text":
      return shown(block.text);
    case "resource_link":
      return `[Link to ${block.name}: ${shown(block.uri)}]`;
    case "resource": {
      const { resource } = block;
      return "text" in resource
        ? `[${shown(resource.uri)}]\n${shown(resource.text)}`
        : describeBinary(shown(resource.uri), resource.blob);
    }
    default:
      return describeBinary(block.mimeType, block.data);
  }
}

function textOf(block: ContentBlock): string | undefined {
  if (block.type === "text") return block.text;
  return block.type === "resource" && "text" in block.resource ? block.resource.text : undefined;
}

function base64Of(block: ContentBlock): string | undefined {
  if (block.type === "image" || block.type === "audio") return block.data;
  return block.type === "resource" && "blob" in block.resource ? block.resource.blob : undefined;
}

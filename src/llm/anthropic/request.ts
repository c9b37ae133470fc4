import type Anthropic from "@anthropic-ai/sdk";
import { nativeOf, nativeText, type Prompt, type Target } from "../adapter.ts";
import type { CallResult, Turn } from "../history.ts";
import { type AssistantPart, searchOf } from "../messages.ts";
import { TOOL_FORMATS } from "../tool-formats.ts";
import { pairedSearches, searchTool } from "./search.ts";

type UserBlock = Anthropic.TextBlockParam | Anthropic.ToolResultBlockParam;
type WireMessage =
  { role: "user"; content: UserBlock[] } | { role: "assistant"; content: Anthropic.ContentBlockParam[] };

export function promptFields(
  prompt: Prompt,
  { settings: { webSearch }, rules }: Target,
): Pick<Anthropic.MessageCreateParams, "system" | "tools" | "messages" | "tool_choice"> {
  const system: Anthropic.TextBlockParam[] = prompt.system ? [{ type: "text", text: prompt.system }] : [];
  const tools: (Anthropic.Tool | Anthropic.WebSearchTool20250305)[] = [
    ...(webSearch ? [searchTool(webSearch, prompt.tools)] : []),
    ...prompt.tools.map(TOOL_FORMATS.anthropic),
  ];
  const messages = wireMessages(prompt.turns, webSearch !== undefined);
  if (rules.cache) {
    // Four markers at most. The user turn before last is where the previous request wrote the cache.
    const userTurns = messages.filter((message) => message.role === "user").slice(-2);
    for (const blocks of [tools, system, ...userTurns.map(({ content }) => content)]) {
      const last = blocks.at(-1);
      if (last) last.cache_control = { type: "ephemeral" };
    }
  }
  return { messages, ...(system.length > 0 && { system }), ...(tools.length > 0 && { tools }) };
}

function wireMessages(turns: readonly Turn[], canSearch: boolean): WireMessage[] {
  const blocks = turns.map((turn) => (turn.role === "assistant" ? turn.parts.flatMap(assistantBlocks) : []));
  const isPaired = pairedSearches(blocks.flat(), canSearch ? (blocks.at(-1) ?? []) : []);
  const messages: WireMessage[] = [];
  for (const [index, turn] of turns.entries()) {
    const last = messages.at(-1);
    if (turn.role === "assistant") {
      const content = blocks[index]?.filter(isPaired) ?? [];
      // Thinking cannot end a turn, as it would where the search that it led to is left out.
      while (content.at(-1)?.type.endsWith("thinking")) content.pop();
      // A paused turn and its continuation are one message.
      if (last?.role === "assistant") last.content.push(...content);
      else if (content.length > 0) messages.push({ role: "assistant", content });
      if (turn.results.length > 0) messages.push({ role: "user", content: turn.results.map(resultBlock) });
    } else if (last?.role === "user") {
      last.content.push({ type: "text", text: turn.text });
    } else {
      messages.push({ role: "user", content: [{ type: "text", text: turn.text }] });
    }
  }
  return messages;
}

function assistantBlocks(part: AssistantPart): Anthropic.ContentBlockParam[] {
  const search: unknown = searchOf(part);
  if (search) return [search as Anthropic.ContentBlockParam];
  if (part.type === "text") {
    const citations: unknown = nativeOf(part).citations;
    return [{ type: "text", text: part.text, ...(Array.isArray(citations) && { citations }) }];
  }
  if (part.type === "tool_call") {
    return [{ type: "tool_use", id: part.id, name: part.name, input: JSON.parse(part.arguments) }];
  }
  const data = nativeText(part, "redacted");
  if (data !== undefined) return [{ type: "redacted_thinking", data }];
  // Thinking that was read from tags in the text has none.
  const signature = nativeText(part, "signature");
  return signature === undefined ? [] : [{ type: "thinking", thinking: part.text, signature }];
}

function resultBlock({ call, text, isError }: CallResult): UserBlock {
  return { type: "tool_result", tool_use_id: call.id, content: text, ...(isError && { is_error: true }) };
}

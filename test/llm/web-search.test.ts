import { describe, expect, test } from "vitest";
import { callsOf, type Message, textOf } from "../../src/llm/messages.ts";
import type { ModelSettings, WebSearch } from "../../src/llm/model.ts";
import {
  ADD,
  ANTHROPIC,
  answered,
  ask,
  CHAT,
  failureOf,
  GEMINI,
  LOCAL,
  modelOf,
  namesAndArguments,
  OPENROUTER,
  QUESTION,
  RESPONSES,
  streamed,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import { type Block, blockEvents } from "./support/wire/anthropic.ts";
import type { ServerTurn } from "./support/wire/encode.ts";
import { geminiChunk } from "./support/wire/gemini.ts";

const serve = useMockApi();
const DOMAINS = ["example.org"];
const SEARCH: WebSearch = {
  maxUses: 2,
  allowedDomains: DOMAINS,
  blockedDomains: [],
  userLocation: { country: "NL" },
};
const user_location = { type: "approximate", country: "NL" };

const USE = { type: "server_tool_use", id: "srvtoolu_1", name: "web_search", input: { query: "sums" } };
const FOUND = {
  type: "web_search_tool_result",
  tool_use_id: USE.id,
  content: [{ type: "web_search_result", url: "https://example.org", encrypted_content: "sealed" }],
};
const CITATION = {
  type: "web_search_result_location",
  url: "https://example.org",
  encrypted_index: "sealed",
};
const said = (text: string): Block => ({
  whole: { type: "text", text },
  start: { type: "text", text },
  deltas: [],
});
const searching: Block = {
  whole: USE,
  start: { ...USE, input: {} },
  deltas: ['{"query":', '"sums"}'].map((partial_json) => ({ type: "input_json_delta", partial_json })),
};
const found: Block = { whole: FOUND, start: FOUND, deltas: [] };
const cited: Block = {
  whole: { type: "text", text: "Five.", citations: [CITATION] },
  start: { type: "text", text: "" },
  deltas: [
    { type: "citations_delta", citation: CITATION },
    { type: "text_delta", text: "Five." },
  ],
};

describe.each([true, false])("Anthropic, stream: %s", (stream) => {
  const settings = { ...ANTHROPIC, stream, webSearch: SEARCH };

  function turn(stop_reason: string, ...blocks: Block[]): ServerTurn {
    const usage = { input_tokens: 1000, output_tokens: 0, server_tool_use: { web_search_requests: 1 } };
    if (!stream) return { body: { content: blocks.map(({ whole }) => whole), stop_reason, usage } };
    const ending = [{ type: "message_delta", delta: { stop_reason }, usage }, { type: "message_stop" }];
    return { events: [{ type: "message_start", message: {} }, ...blockEvents(blocks), ...ending] };
  }

  test("a paused search continues, goes back untouched and is kept from other vendors", async () => {
    const requests = serve(
      turn("pause_turn", said("Looking."), searching),
      turn("end_turn", found, cited, said(" "), said("Sure.")),
      {},
      {},
    );
    const paused = await ask(settings);
    expect(paused).toMatchObject({ stopReason: "pause", usage: { costUsd: 0.011 } });
    expect([textOf(paused.message), streamed(paused.events, "text")]).toEqual([
      "Looking.\n\n",
      "Looking.\n\n",
    ]);
    const { message } = await ask(settings, { messages: [QUESTION, paused.message] });
    expect([paused.message, message].flatMap(callsOf)).toEqual([]);
    const messages = [QUESTION, paused.message, message, QUESTION];
    await ask(settings, { messages });
    await ask(CHAT, { messages });

    const [first, second, third, foreign] = requests.map(({ body }) => body);
    expect(first?.tools).toEqual([
      {
        type: "web_search_20250305",
        name: "web_search",
        max_uses: 2,
        allowed_domains: DOMAINS,
        user_location,
        cache_control: { type: "ephemeral" },
      },
    ]);
    const before = [said("Looking.").whole, USE];
    expect(second?.messages).toEqual([expect.anything(), { role: "assistant", content: before }]);
    expect(third).toHaveProperty("messages.1.content", [...before, FOUND, cited.whole, said("Sure.").whole]);
    expect(foreign).toHaveProperty("messages.1", { role: "assistant", content: "Looking.\n\nFive. Sure." });
    expect(JSON.stringify(foreign)).not.toMatch(/sealed|srvtoolu/);
  });

  test("a search or a result that has lost its other half is left out", async () => {
    const requests = serve(turn("pause_turn", searching), turn("end_turn", found, cited), {}, {});
    const { message: paused } = await ask(settings);
    const { message: rest } = await ask(settings, { messages: [QUESTION, paused] });
    expect(requests[1]?.body).toHaveProperty("messages.1.content", [USE]);
    await ask(settings, { messages: [QUESTION, paused, QUESTION] });
    expect(requests[2]?.body.messages).toMatchObject([{ role: "user" }]);
    await ask(settings, { messages: [QUESTION, rest, QUESTION] });
    expect(requests[3]?.body).toHaveProperty("messages.1.content", [cited.whole]);
  });

  test("a model that takes over from a paused one is asked to continue", async () => {
    const requests = serve(turn("pause_turn", said("Looking."), searching), {});
    await ask(CHAT, { messages: [QUESTION, (await ask(settings)).message] });
    expect(requests[1]?.body).toHaveProperty("messages.2", { role: "user", content: "Continue." });
  });
});

test("Responses searches, and bills searches but not opened pages", async () => {
  const output = [
    ...["search", "open_page"].map((type) => ({ type: "web_search_call", id: "ws_1", action: { type } })),
    { type: "message", content: [{ type: "output_text", text: "Five." }] },
  ];
  const response = { status: "completed", output, usage: { input_tokens: 4000 } };
  const requests = serve({ events: [{ type: "response.completed", response }] });
  const { message, usage } = await ask({ ...RESPONSES, webSearch: SEARCH }, { tools: [ADD] });
  expect(message.parts).toEqual([{ type: "text", text: "Five." }]);
  expect(usage.costUsd).toBe(0.011);
  expect(requests[0]?.body).toMatchObject({
    max_tool_calls: 2,
    tools: [{ name: "add" }, { type: "web_search", filters: { allowed_domains: DOMAINS }, user_location }],
  });
});

test("Gemini 3 searches beside tools, and gets its searches back while it does", async () => {
  const settings = { ...GEMINI, model: "gemini-3-pro-preview", webSearch: {} };
  const parts = [
    { text: "Looking." },
    {
      toolCall: { id: "s1", toolType: "GOOGLE_SEARCH_WEB", args: { queries: ["sums"] } },
      thoughtSignature: "YQ==",
    },
    { toolResponse: { id: "s1", toolType: "GOOGLE_SEARCH_WEB", response: {} }, thoughtSignature: "Yg==" },
    { functionCall: { name: "add", args: { a: 2 } }, thoughtSignature: "Yw==" },
  ];
  const requests = serve({ events: [geminiChunk(parts, "STOP")] }, {}, {});
  const { message } = await ask(settings, { tools: [ADD] });
  expect(namesAndArguments(message)).toEqual(['add {"a":2}']);
  const messages: Message[] = answered(message);
  await ask(settings, { tools: [ADD], messages });
  await ask({ ...settings, webSearch: undefined }, { tools: [ADD], messages });
  expect(requests[1]?.body).toMatchObject({
    tools: [{ functionDeclarations: [{ name: "add" }] }, { googleSearch: {} }],
    toolConfig: { includeServerSideToolInvocations: true },
  });
  expect(requests[1]?.body).toHaveProperty("contents.1.parts", parts);
  expect(requests[2]?.body).toHaveProperty("contents.1.parts", [parts[0], parts[3]]);
});

test.each([
  ["gemini-2.5-pro", 0.00125 + 0.035],
  ["gemini-3-pro-preview", 0.002 + 2 * 0.014],
])("two queries by %s cost %f", async (model, cost) => {
  const candidates = [{ finishReason: "STOP", groundingMetadata: { webSearchQueries: ["a", "b"] } }];
  const requests = serve({ events: [{ candidates, usageMetadata: { promptTokenCount: 1000 } }] });
  expect((await ask({ ...GEMINI, model, webSearch: {} })).usage.costUsd).toBeCloseTo(cost, 10);
  expect(requests[0]?.body.tools).toEqual([{ googleSearch: {} }]);
});

test("OpenRouter uses an engine that honours domains, and its searches are not our calls", async () => {
  const requests = serve({
    calls: [{ name: "openrouter:web_search", arguments: { query: "sums" } }, { name: "add" }],
  });
  const { message } = await ask({ ...OPENROUTER, webSearch: { ...SEARCH, blockedDomains: ["example.com"] } });
  expect(namesAndArguments(message)).toEqual(["add {}"]);
  const parameters = {
    engine: "exa",
    max_uses: 2,
    allowed_domains: DOMAINS,
    excluded_domains: ["example.com"],
    user_location,
  };
  expect(requests[0]?.body.tools).toEqual([{ type: "openrouter:web_search", parameters }]);
});

test.each<[ModelSettings, WebSearch, string]>([
  [LOCAL, {}, "give the model a search tool"],
  [{ provider: "scripted", model: "turns.yaml" }, {}, "has no web search"],
  [CHAT, {}, "Set llm.api to responses"],
  [{ ...OPENROUTER, api: "responses" }, {}, "Set llm.api to chat"],
  [GEMINI, { allowedDomains: DOMAINS }, "Remove llm.web_search.allowed_domains"],
  [GEMINI, { blockedDomains: DOMAINS }, "Remove llm.web_search.blocked_domains"],
  [ANTHROPIC, { allowedDomains: DOMAINS, blockedDomains: DOMAINS }, "not both"],
  [ANTHROPIC, { maxUses: 0 }, "must be 1 or more"],
  [ANTHROPIC, { userLocation: { contry: "NL" } }, 'Did you mean "country"?'],
])("a search that cannot be done is refused up front (%#)", async (settings, webSearch, remedy) => {
  await expect(modelOf({ ...settings, webSearch })).rejects.toThrow(remedy);
});

test.each([
  [ANTHROPIC, "Rename the tool"],
  [GEMINI, "Use Gemini 3 or later"],
])("tools that clash with the search are refused before a request (%#)", async (settings, remedy) => {
  const requests = serve();
  const failure = await failureOf(
    { ...settings, webSearch: {} },
    { tools: [{ ...ADD, name: "web_search" }] },
  );
  expect(failure.message).toContain(remedy);
  expect(requests).toEqual([]);
});

test("Responses is sent the domains to block", async () => {
  const requests = serve({ text: "Five." });
  await ask({ ...RESPONSES, webSearch: { blockedDomains: DOMAINS } });
  expect(requests[0]?.body.tools).toEqual([{ type: "web_search", filters: { blocked_domains: DOMAINS } }]);
});

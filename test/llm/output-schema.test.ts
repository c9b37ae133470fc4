import { describe, expect, test } from "vitest";
import type { Json, JsonObject } from "../../src/base/json.ts";
import { schemaProblems } from "../../src/base/json-schema.ts";
import { textOf } from "../../src/llm/messages.ts";
import type { ModelSettings, ToolDefinition } from "../../src/llm/model.ts";
import {
  ADD,
  ANTHROPIC,
  ask,
  CHAT,
  EVERY_MODE,
  failureOf,
  GEMINI,
  LOCAL,
  modelOf,
  OPENROUTER,
  QUESTION,
  RESPONSES,
  streamed,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import type { ReceivedRequest } from "./support/wire/encode.ts";

const serve = useMockApi();
const SUM = { type: "object", properties: { sum: { type: "integer" } }, required: ["sum"] };

interface Mode {
  readonly schema?: JsonObject;
  readonly strict?: boolean;
}

interface Body {
  readonly output_config?: { format?: Mode };
  readonly text?: { format: Mode };
  readonly response_format?: { json_schema: Mode };
  readonly generationConfig?: { responseJsonSchema?: JsonObject };
}

function askedIn(request: ReceivedRequest | undefined): Mode & { inText: boolean } {
  const body: Body = request?.body ?? {};
  const mode = body.output_config?.format ?? body.text?.format ?? body.response_format?.json_schema;
  const schema = mode?.schema ?? body.generationConfig?.responseJsonSchema;
  return { schema, strict: mode?.strict, inText: JSON.stringify(body).includes("matches this JSON Schema") };
}

async function asked(
  settings: ModelSettings,
  outputSchema: JsonObject,
  tools: ToolDefinition[] = [],
): Promise<ReturnType<typeof askedIn>> {
  const requests = serve({ text: "{}" });
  await ask(settings, { outputSchema, tools });
  return askedIn(requests[0]);
}

describe.each(EVERY_MODE)("%s", (_name, settings) => {
  test("a refused mode gives way to the system text, for later turns too", async () => {
    const requests = serve({ status: 400, error: "No such field" }, { text: "{}" }, { text: "{}" });
    const model = await modelOf(settings);
    const request = {
      messages: [QUESTION],
      tools: [],
      outputSchema: SUM,
      signal: new AbortController().signal,
    };
    const seen: string[] = [];
    for (const _turn of [1, 2]) for await (const { type } of model.stream(request)) seen.push(type);
    expect(seen.filter((type) => type !== "text")).toEqual(["retry", "reply", "reply"]);
    expect(requests.map(askedIn)).toMatchObject([
      { schema: SUM, inText: false },
      { schema: undefined, inText: true },
      { schema: undefined, inText: true },
    ]);
  });

  test("a list comes back as a list, its numbers as they were written", async () => {
    const list = "[1.10, 9007199254740993]";
    serve((request) => ({ text: askedIn(request).schema?.type === "object" ? `{"value": ${list}}` : list }));
    const { message, events } = await ask(settings, {
      outputSchema: { type: "array", items: { type: "number" } },
    });
    expect([textOf(message), streamed(events, "text")]).toEqual([list, list]);
  });
});

test.each([
  [400, "prompt is too long", "context_overflow", 1],
  [401, "Who are you?", "auth", 1],
  [400, "No such model", "invalid_request", 2],
])("HTTP %i %s is still a failure", async (status, error, kind, count) => {
  const requests = serve({ status, error }, { status, error });
  expect(await failureOf(CHAT, { outputSchema: SUM })).toMatchObject({ kind, detail: error });
  expect(requests).toHaveLength(count);
});

test.each<[ModelSettings, ToolDefinition[], boolean, boolean]>([
  [ANTHROPIC, [ADD], true, false],
  [{ ...ANTHROPIC, webSearch: {} }, [], false, true],
  [{ ...ANTHROPIC, model: "claude-3-5-haiku-latest" }, [], false, true],
  [CHAT, [ADD], true, false],
  [RESPONSES, [ADD], true, false],
  [GEMINI, [ADD], false, true],
  [{ ...GEMINI, webSearch: {} }, [], false, true],
  [{ ...GEMINI, model: "gemini-3-pro-preview" }, [ADD], true, false],
  [OPENROUTER, [ADD], true, true],
  [LOCAL, [], true, true],
  [LOCAL, [ADD], false, true],
  [{ provider: "zai", model: "glm-5" }, [], false, true],
])("the mode is used only where it works (%#)", async (settings, tools, inMode, inText) => {
  const sent = await asked(settings, SUM, tools);
  expect([sent.schema !== undefined, sent.inText]).toEqual([inMode, inText]);
});

test("Anthropic's format leaves its effort in place", async () => {
  const requests = serve({ text: "{}" });
  const thinking = { enabled: true, effort: "low" };
  await ask({ ...ANTHROPIC, model: "claude-sonnet-5", thinking }, { outputSchema: SUM });
  const format = { type: "json_schema", schema: { ...SUM, additionalProperties: false } };
  expect(requests[0]?.body.output_config).toEqual({ effort: "low", format });
});

test("keywords that a mode refuses are described, but properties of those names stay", async () => {
  const properties = { pattern: { type: "string", pattern: "^a", description: "Id" }, kind: { const: "x" } };
  const schema = { $schema: "https://json-schema.org/draft/2020-12/schema", type: "object", properties };
  const relaxed = {
    pattern: { type: "string", description: 'Id\nAlso: {"pattern":"^a"}' },
    kind: { enum: ["x"] },
  };
  expect((await asked(GEMINI, schema)).schema).toEqual({ type: "object", properties: relaxed });
  expect((await asked(ANTHROPIC, schema)).schema).toEqual({
    type: "object",
    properties: relaxed,
    additionalProperties: false,
  });
  expect(await asked(RESPONSES, schema)).toMatchObject({ strict: false, schema: { properties } });
  const whole = { ...schema, required: ["pattern", "kind"] };
  expect(await asked(CHAT, whole)).toMatchObject({ strict: true, schema: { properties: relaxed } });
});

test.each<[string, JsonObject, Json]>([
  ["a free-form object", { type: "object" }, { any: 1 }],
  ["a map", { ...SUM, additionalProperties: { type: "string" } }, { sum: 1, more: "x" }],
  ["patterns", { ...SUM, patternProperties: { "^x": {} }, additionalProperties: false }, { sum: 1, x1: 2 }],
  ["an unlisted requirement", { ...SUM, required: ["other"] }, { other: 1 }],
  ["allOf", { allOf: [SUM, { type: "object", properties: { b: { type: "null" } } }] }, { sum: 1, b: null }],
  ["a union", { oneOf: [SUM, { type: "null" }] }, null],
  [
    "old definitions",
    { type: "array", items: { $ref: "#/definitions/s" }, definitions: { s: SUM } },
    [{ sum: 1 }],
  ],
  ["a root that holds itself", { type: "array", items: { $ref: "#" } }, [[], [[]]]],
  ["a word", { enum: ["yes", "no"] }, "no"],
])("no mode forbids a valid answer to %s", async (_name, schema, answer) => {
  for (const settings of [ANTHROPIC, RESPONSES, GEMINI]) {
    const { schema: sent, inText } = await asked(settings, schema);
    expect(inText).toBe(sent === undefined);
    const isWrapped = sent !== undefined && settings !== GEMINI && schema.type !== "object";
    expect(await schemaProblems(sent ?? schema, isWrapped ? { value: answer } : answer, "it")).toEqual([]);
  }
});

import fc from "fast-check";
import { expect, test } from "vitest";
import type { Json, JsonObject } from "../../src/base/json.ts";
import { UserError } from "../../src/base/user-error.ts";
import { checkArguments } from "../../src/conversation/arguments.ts";
import { fitTool } from "../../src/llm/fitting/fit-tool.ts";
import { callsOf, type Message } from "../../src/llm/messages.ts";
import type { Model, ModelEvent, ModelSettings, ToolDefinition } from "../../src/llm/model.ts";
import {
  ADD,
  ANTHROPIC,
  answered,
  ask,
  CHAT,
  EVERY_API,
  failureOf,
  LOCAL,
  modelOf,
  OPENROUTER,
  QUESTION,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import { schemaRefusal } from "./support/wire/schema-rules.ts";

const mock = useMockApi();
const GATEWAY_GEMINI: ModelSettings = { provider: "openrouter", model: "google/gemini-3-pro" };
const DONE = { text: "Done." };

const tool = (name: string, properties: JsonObject, rest: JsonObject = {}): ToolDefinition => ({
  name,
  description: "A tool",
  parameters: { type: "object", properties, ...rest },
});

const OLD = tool(
  "old",
  {
    count: { type: "integer", minimum: 0, exclusiveMinimum: true, exclusiveMaximum: false, required: true },
    pair: { type: "array", items: [{ type: "string" }, { type: "int" }], additionalItems: false },
    note: { type: "string", nullable: true, description: null, maxLength: null, enum: ["a", ""] },
    whatever: { type: "any" },
    level: { enum: [1, 2] },
    tree: { $ref: "#/definitions/Tree«T»" },
    same: { $ref: "#/properties/count" },
    moved: { $ref: "#/components/schemas/Tree«T»", nullable: true },
    list: { type: ["array", "string"] },
    map: { type: "object", additionalProperties: { type: "number" } },
    type: "string",
  },
  {
    $schema: "http://json-schema.org/draft-04/schema#",
    id: "old",
    required: ["pair", "pair"],
    definitions: {
      "Tree«T»": { properties: { "@children": { type: "array", items: { $ref: "#/definitions/Tree«T»" } } } },
      unused: { $ref: "#/nowhere" },
    },
  },
);
const ROOTED: ToolDefinition = {
  ...ADD,
  name: "rooted",
  parameters: {
    $ref: "#/$defs/a",
    $defs: { a: { oneOf: [ADD.parameters, { properties: { c: { const: 1 } } }] } },
  },
};

async function turn(model: Model, messages: Message[], tools: ToolDefinition[]) {
  const events: ModelEvent[] = [];
  for await (const event of model.stream({ messages, tools, signal: new AbortController().signal }))
    events.push(event);
  const last = events.at(-1);
  if (last?.type !== "reply") throw new Error("The stream did not end with a reply.");
  return { ...last.reply, notices: events.flatMap((event) => (event.type === "notice" ? event.text : [])) };
}

test.each([
  ...EVERY_API,
  ["Claude by a gateway", OPENROUTER],
  ["Gemini by a gateway", GATEWAY_GEMINI],
] as const)("%s takes schemas of every dialect at the first request", async (_, settings) => {
  const requests = mock(DONE);
  const { events } = await ask(settings, { tools: [OLD, ROOTED, tool("bare", {})] });
  expect(events.filter(({ type }) => type === "notice")).toEqual([]);
  expect(JSON.stringify(requests.map(({ body }) => body.tools))).toMatch(/"old".*"rooted".*"c".*"bare"/);
});

test("an older schema keeps its meaning when arguments are checked", async () => {
  const problem = async (given: object) => {
    const checked = await checkArguments(JSON.stringify({ count: 1, pair: ["a", 1], ...given }), OLD);
    return "problem" in checked ? checked.problem.split(". Call")[0] : undefined;
  };
  expect(
    await problem({ note: null, whatever: [], moved: null, tree: { "@children": [{}] } }),
  ).toBeUndefined();
  expect(await problem({ count: undefined })).toContain('"count" is required');
  expect(await problem({ same: 0 })).toContain('"same" must be > 0');
  expect(await problem({ pair: ["a", 1, 2] })).toContain("more than 2 items");
  expect(await problem({ tree: { "@children": 1 } })).toContain('"tree.@children" must be array');
});

test("odd property names are renamed on the wire only, with the same history in every request", async () => {
  const search = tool(
    "search",
    {
      "filter[id]": { type: "integer" },
      filter_id: { type: "string" },
      rows: { type: "array", items: { properties: { 名前: { type: "string" }, ["x".repeat(70)]: {} } } },
      free: { type: "object" },
    },
    { required: ["filter[id]"] },
  );
  const wire =
    '{"filter_id_2":9007199254740993,"filter_id":"a","rows":[{"property":"b"}],"free":{"property":1.10}}';
  const requests = mock({ calls: [{ name: "search", arguments: wire }] }, DONE, DONE);
  const model = await modelOf(OPENROUTER);
  const { message } = await turn(model, [QUESTION], [search]);
  expect(callsOf(message)[0]?.arguments).toBe(
    wire.replace("filter_id_2", "filter[id]").replace("property", "名前"),
  );
  await turn(model, answered(message), [search]);
  await turn(await modelOf(OPENROUTER), structuredClone(answered(message)), [search]);
  expect(JSON.stringify(requests[0]?.body.tools)).toContain('"required":["filter_id_2"]');
  expect(JSON.stringify(requests[1]?.body.messages)).toContain(JSON.stringify(wire));
  expect(requests[2]?.body).toEqual(requests[1]?.body);
});

test("what Gemini's subset cannot describe goes as JSON text, and reaches the tool as a value", async () => {
  const given = {
    count: 1,
    pair: ["a", "2"],
    whatever: '{"a":[1]}',
    map: '{"b":2}',
    tree: { children: ["{}"] },
  };
  mock({ calls: [{ name: "old", arguments: given }] });
  const { message } = await ask(GATEWAY_GEMINI, { tools: [OLD] });
  expect(await checkArguments(callsOf(message)[0]?.arguments ?? "", OLD)).toMatchObject({
    arguments: { pair: ["a", 2], whatever: { a: [1] }, map: { b: 2 }, tree: { "@children": [{}] } },
  });
});

test.each([
  [ANTHROPIC, "tools.1.custom.input_schema: JSON schema is invalid."],
  [{ ...ANTHROPIC, webSearch: {} }, "tools.2.custom.input_schema: JSON schema is invalid."],
  [CHAT, "Invalid schema for function 'second': In context=('properties', 'add'), unsupported."],
  [CHAT, "Invalid 'tools[1].function.description': string too long."],
  [
    GATEWAY_GEMINI,
    "* GenerateContentRequest.tools[0].function_declarations[1].parameters.properties[add]: bad",
  ],
  [
    GATEWAY_GEMINI,
    "Unable to submit request because `second` functionDeclaration `parameters.a` schema is bad",
  ],
])(
  "a tool that the server refuses is left out from then on, with one notice: %#",
  async (settings, error) => {
    const requests = mock({ status: 400, error }, DONE, DONE);
    const model = await modelOf(settings);
    const tools = [tool("dangling", { a: { $ref: "#/nowhere" } }), ADD, { ...ADD, name: "second" }];
    expect((await turn(model, [QUESTION], tools)).notices).toEqual([
      expect.stringMatching(/^The tool dangling is left out.*"#\/nowhere"/),
      expect.stringMatching(/^The tool second is left out.*was refused/),
    ]);
    expect((await turn(model, [QUESTION], tools)).notices).toEqual([]);
    expect(
      requests.map(({ body }) =>
        JSON.stringify(body.tools)
          .match(/"(add|second|dangling)"/g)
          ?.join(),
      ),
    ).toEqual(['"add","second"', '"add"', '"add"']);
  },
);

test("a refusal that is not about one tool's definition fails the request", async () => {
  const tools = [ADD, { ...ADD, name: "second" }];
  mock({ status: 400, error: "Tool call validation failed: parameters for tool 'add' did not match schema" });
  expect((await failureOf(CHAT, { tools })).detail).toContain("validation failed");
  const everyTool = { status: 400, error: "tools[0].function.parameters: not supported" };
  mock(everyTool, everyTool, DONE);
  expect((await failureOf(CHAT, { tools })).detail).toContain("not supported");
});

test("a gateway's refusal tells whose limits a model of any name has", async () => {
  const requests = mock(
    { status: 400, error: "tools.0.custom.input_schema.properties: Property keys should match pattern" },
    DONE,
  );
  await ask(LOCAL, { tools: [tool("odd", { $top: { type: "integer" } })] });
  expect(requests.map(({ body }) => /"properties":\{"(.*?)"/.exec(JSON.stringify(body.tools))?.[1])).toEqual([
    "$top",
    "top",
  ]);
});

test("any jumble of keywords is fitted to every provider, or refused with a reason", () => {
  const leaf = fc.constantFrom<Json>(
    null,
    true,
    false,
    0,
    -1,
    2.5,
    "",
    "any",
    "array",
    "object",
    "(",
    "#",
    "#/properties/a",
    [],
    ["a", 1],
    ["null", "string"],
  );
  const keywords =
    "type enum const required nullable minimum exclusiveMinimum minLength pattern format description id $ref examples".split(
      " ",
    );
  const { schema } = fc.letrec<{ schema: JsonObject; named: JsonObject }>((tie) => {
    const inner = fc.oneof({ maxDepth: 3 }, leaf, tie("schema"));
    const entry = fc.oneof(
      fc.tuple(fc.constantFrom(...keywords), leaf),
      fc.tuple(
        fc.constantFrom("items", "anyOf", "oneOf", "allOf", "not", "additionalProperties"),
        fc.oneof(inner, fc.array(inner, { maxLength: 2 })),
      ),
      fc.tuple(fc.constantFrom("properties", "definitions", "dependencies"), tie("named")),
    );
    return {
      schema: fc.array(entry, { maxLength: 4 }).map((entries) => Object.fromEntries(entries)),
      named: fc.dictionary(fc.constantFrom("a", "a b", "$ref", "", "é"), inner, { maxKeys: 3 }),
    };
  });
  const fits = fc.property(schema, schema, (a, root) => {
    for (const [dialect, model] of [
      ["portable", "gpt"],
      ["claude", "claude"],
      ["gemini", "gemini"],
    ] as const) {
      try {
        const { parameters, ...named } = fitTool(tool("t", { a }, root), dialect).definition;
        const tools = [Object.keys(parameters).length > 0 ? { ...named, parameters } : named];
        expect(schemaRefusal("chat", { path: "", headers: {}, body: { model, tools } })).toBeUndefined();
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
      }
    }
  });
  fc.assert(fits, { seed: 1, numRuns: Number(process.env.DAGWRIGHT_PROPERTY_RUNS ?? 500) });
});

test("for Gemini an optional value is its one type with a flag", () => {
  const optional = { description: "How many", default: null, anyOf: [{ type: "integer" }, { type: "null" }] };
  expect(
    fitTool(tool("t", { a: optional, b: { type: ["null", "boolean"] } }), "gemini").definition.parameters,
  ).toEqual({
    type: "object",
    properties: {
      a: { type: "integer", description: "How many", nullable: true },
      b: { type: "boolean", nullable: true },
    },
  });
});

import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { isJsonObject, type Json } from "../../src/base/json.ts";
import { schemaAt, workflowSchema } from "../../src/dag/schema.ts";
import { STEP_TYPES } from "../../src/steps/catalog.ts";
import { errorsOf } from "./helpers.ts";

const schema = workflowSchema(STEP_TYPES);
const validate = new Ajv({ strictTypes: false }).compile(schema);

test.each([
  ["steps: [{id: a, run: x, with: {shell: bash}, depends: []}]", true],
  ["env: {PORT: 80}\nsteps: [{action: http.request, with: {url: u, timeout: $T}}]", true],
  ["steps: [{foreach: {items: [1], steps: [{run: x}]}}]", true],
  ["steps: [{foreach: {items: [1], steps: [{rnu: x}]}}]", false],
  ["steps: [{action: http.request}]", false],
  ["steps: [{action: http.request, with: {url: u, timeout: soon}}]", false],
  ["steps: [{run: x, with: {url: u}}]", false],
  ["handler_on: {exit: {run: x, timeout_sec: -1}}\nsteps: [{run: x}]", false],
])("the published schema and the loader agree on %j", (text, isValid) => {
  expect([validate(parse(text)), errorsOf(text).length === 0]).toEqual([isValid, isValid]);
});

test("every field has a description", () => {
  const undescribed = (node: Json, path: string): string[] => {
    if (typeof node !== "object" || node === null) return [];
    const fields = isJsonObject(node) && node.type === "object" ? Object.entries(node.properties ?? {}) : [];
    const bare = fields.filter(([, field]) => !field.description).map(([name]) => `${path}.${name}`);
    return [...bare, ...Object.entries(node).flatMap(([key, child]) => undescribed(child, `${path}.${key}`))];
  };
  expect(undescribed(schema, "")).toEqual([]);
});

test.each([
  ["dag", "steps"],
  ["steps.retry_policy", "limit"],
  ["dag.steps.retryPolicy", "limit"],
  ["handler_on.exit", "run"],
  ["steps.foreach.steps.approval", "prompt"],
  ["container.healthcheck", "test"],
  ["dag.run", "dag"],
  ["dag.http.request", "url"],
  ["chat.completion.thinking", "effort"],
])("the schema at %s has the field %s", (path, field) => {
  expect(schemaAt(STEP_TYPES, path)).toHaveProperty(["properties", field]);
});

test("the list of steps shows a step's fields", () => {
  expect(schemaAt(STEP_TYPES, "steps")).toHaveProperty("items.properties.depends");
});

test.each([
  ["steps.retry_polcy", 'Did you mean "retry_policy"?'],
  ["http.reqest", 'Did you mean "http.request"?'],
  ["wait", "wait.duration"],
])("the unknown path %s is explained", (path, words) => {
  expect(() => schemaAt(STEP_TYPES, path)).toThrow(words);
});

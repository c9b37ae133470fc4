import { expect, test } from "vitest";
import type { JsonObject } from "../../src/base/json.ts";
import { checkArguments } from "../../src/conversation/arguments.ts";
import { call, DONE, outcomes } from "../agent/support.ts";
import { agentProject } from "./support.ts";

const [INTEGER, STRING, NULL] = [{ type: "integer" }, { type: "string" }, { type: "null" }];
const LIST = { type: "array", items: INTEGER };
const shape = (kind: string, size: JsonObject) => ({ properties: { kind: { const: kind }, size } });

test.each<[JsonObject, string, string | undefined]>([
  [{ anyOf: [INTEGER, NULL] }, '"3"', "3"],
  [{ oneOf: [LIST, INTEGER] }, '"[1]"', "[1]"],
  [{ allOf: [{ $ref: "#/$defs/count" }, { minimum: 1 }] }, '"3"', "3"],
  [{ type: ["boolean", "null"] }, '"true"', "true"],
  [{ enum: [1, 2] }, '"2"', "2"],
  [{ anyOf: [STRING, NULL] }, "12345678901234567891", '"12345678901234567891"'],
  [{ anyOf: [INTEGER, STRING] }, '"3"', '"3"'],
  [{ anyOf: [INTEGER, {}] }, '"3"', '"3"'],
  [{ anyOf: [INTEGER, { type: "string", enum: ["all"] }] }, '"3"', "3"],
  [{ anyOf: [LIST, NULL] }, '"[\\"1\\", 2]"', "[1,2]"],
  [{ anyOf: [shape("a", STRING), shape("b", INTEGER)] }, '{"kind":"b","size":"3"}', '{"kind":"b","size":3}'],
  [
    { anyOf: [shape("a", STRING), shape("b", INTEGER)] },
    '{"kind":"a","size":"3"}',
    '{"kind":"a","size":"3"}',
  ],
  [{ anyOf: [INTEGER, NULL] }, '"3.5"', undefined],
  [{ anyOf: [INTEGER, NULL] }, '"[1]"', undefined],
])("under %j, %s is read as %s", async (value, given, expected) => {
  const parameters = { type: "object", properties: { value, other: INTEGER }, $defs: { count: INTEGER } };
  const checked = await checkArguments(`{"value": ${given}, "other": "1"}`, {
    name: "t",
    description: "",
    parameters,
  });
  expect("problem" in checked ? undefined : JSON.stringify(checked.arguments.value)).toBe(expected);
});

test("a DAG's parameters get what was read, with every digit", async () => {
  const given = { count: "3", ids: '["9007199254740993"]', word: "007" };
  const { project } = await agentProject(
    [{ calls: [call("show", given)] }, DONE],
    [
      `
      name: show
      params:
        type: object
        properties:
          count: { anyOf: [{ $ref: "#/$defs/count" }, { type: "null" }] }
          ids: { oneOf: [{ type: array, items: { type: integer } }, { type: boolean }] }
          word: { anyOf: [{ type: integer }, { type: string }] }
        $defs: { count: { type: integer } }
      steps:
        - { run: 'echo "$((count + 1)) $ids $word"', output: SEEN }
      `,
    ],
  );
  await project.start();
  expect(await outcomes(project)).toEqual(['succeeded: {"SEEN":"4 [9007199254740993] 007"}']);
});

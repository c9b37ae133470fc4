import { describe, expect, test } from "vitest";
import type { Params } from "../../src/dag/dag.ts";
import { parseParamText } from "../../src/dag/params.ts";
import { dagOf } from "./helpers.ts";

const paramsOf = (root: string): Params => dagOf(`${root}\nsteps: [x]`).params;

describe("parameter text", () => {
  const pairs = (text: string): (string | undefined)[][] =>
    parseParamText(text).map(({ name, value }) => [name, value]);

  test.each<[string, (string | undefined)[][]]>([
    [
      'in.txt MODE=fast NOTE="two words"',
      [
        [undefined, "in.txt"],
        ["MODE", "fast"],
        ["NOTE", "two words"],
      ],
    ],
    [
      'A= B=\'x "y"\' C="q\\"r"',
      [
        ["A", ""],
        ["B", 'x "y"'],
        ["C", 'q"r'],
      ],
    ],
    [
      "D=`date +%F` E=${X:-a b}/c",
      [
        ["D", "`date +%F`"],
        ["E", "${X:-a b}/c"],
      ],
    ],
    [
      'L=[1, "a ]"] O={"k": 2}',
      [
        ["L", '[1, "a ]"]'],
        ["O", '{"k": 2}'],
      ],
    ],
    [
      "it's http://h/?a=b P=C:\\dir",
      [
        [undefined, "it's"],
        [undefined, "http://h/?a=b"],
        ["P", "C:\\dir"],
      ],
    ],
    [
      'A="open B=2',
      [
        ["A", '"open'],
        ["B", "2"],
      ],
    ],
    [
      '{"v": 1.10, "id": 12345678901234567890, "o": {"a": [1, 2]}, "n": null, "s": "a,b:\\"c"}',
      [
        ["v", "1.10"],
        ["id", "12345678901234567890"],
        ["o", '{"a": [1, 2]}'],
        ["n", ""],
        ["s", 'a,b:"c'],
      ],
    ],
    [
      '["a b", {"K": true}, []]',
      [
        [undefined, "a b"],
        ["K", "true"],
        [undefined, "[]"],
      ],
    ],
    [" {} ", []],
  ])("%s", (text, expected) => {
    expect(pairs(text)).toEqual(expected);
  });

  test("tells quoted values from bare ones", () => {
    expect(parseParamText('a=1 b="1"').map(({ quoted }) => quoted)).toEqual([false, true]);
  });

  test.each(["${ ", "[ ", "$( "])("many unclosed %j stay separate words", (opener) => {
    expect(parseParamText(opener.repeat(200_000))).toHaveLength(200_000);
  });
});

test("defaultParams gives required names and typed defaults", () => {
  const { entries } = paramsOf(
    `defaultParams: 'topic top=5 ratio=0.50 deep=false tags=[] opts={} zip="10" mode=0600'`,
  );
  expect(entries[0]).toEqual({ name: "topic", required: true });
  expect(entries.slice(1).map((param) => [param.default, param.inferredType])).toEqual([
    ["5", "integer"],
    ["0.50", "number"],
    ["false", "boolean"],
    ["[]", "array"],
    ["{}", "object"],
    ["10", "string"],
    ["0600", "string"],
  ]);
});

test.each([
  "A=1.10 B=no",
  "{A: 1.10, B: no}",
  "[{A: 1.10}, {B: no}]",
  "[A=1.10, B=no]",
  `'{"A": 1.10, "B": "no"}'`,
])("params: %s", (written) => {
  expect(paramsOf(`params: ${written}`).entries).toMatchObject([
    { name: "A", default: "1.10" },
    { name: "B", default: "no" },
  ]);
});

test("bare words, empty values and a parameter called name", () => {
  expect(paramsOf("params:\n  - first\n  - UNSET:\n  - name: Ada").entries).toEqual([
    { default: "first", required: false },
    { name: "UNSET", required: false },
    { name: "name", default: "Ada", required: false, inferredType: "string" },
  ]);
});

test("a typed parameter's rules become JSON Schema", () => {
  expect(
    paramsOf(
      "params: [{name: v, type: string, enum: [1.10, 2], min_length: 1, required: true, eval: $(pick)}]",
    ).entries,
  ).toEqual([
    {
      name: "v",
      required: true,
      eval: "$(pick)",
      schema: { type: "string", enum: ["1.10", "2"], minLength: 1 },
    },
  ]);
});

describe("JSON Schema forms", () => {
  const SCHEMA =
    "{type: object, properties: {a: {type: integer, default: 1}, b: {type: string}}, required: [b]}";

  test("inline", () => {
    expect(paramsOf(`params: ${SCHEMA}`)).toMatchObject({
      schema: { type: "object" },
      entries: [
        { name: "a", default: "1", required: false },
        { name: "b", required: true, schema: { type: "string" } },
      ],
    });
  });

  test("values beat the schema's defaults", () => {
    expect(paramsOf(`params: {schema: ${SCHEMA}, values: {a: 7}}`).entries[0]?.default).toBe("7");
  });

  test("a path is left for the run to read", () => {
    expect(paramsOf("params: {schema: ./p.json, values: {a: 7}}")).toMatchObject({
      schema: "./p.json",
      entries: [{ name: "a" }],
    });
  });

  test.each(["{schema: public}", "{type: object}"])("%s is an ordinary parameter", (written) => {
    expect(paramsOf(`params: ${written}`)).toEqual({
      entries: [expect.objectContaining({ inferredType: "string" })],
    });
  });
});

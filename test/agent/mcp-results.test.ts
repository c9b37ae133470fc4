import { createHash } from "node:crypto";
import type { CallToolResult } from "@modelcontextprotocol/client";
import { describe, expect, test } from "vitest";
import { mcpOutcome } from "../../src/tools/mcp/result.ts";

const FILE = 'A line with "quotes".\n'.repeat(20);
const BYTES = createHash("shake256", { outputLength: 3000 }).digest();
const BASE64 = BYTES.toString("base64");
const HIDDEN = "[base64, 3000 bytes, not shown]";
const IMAGE = { type: "image", mimeType: "image/png", data: BASE64 };

function shown(blocks: (string | object)[], structuredContent?: unknown): string {
  const content = blocks.map((text) => (typeof text === "string" ? { type: "text", text } : text));
  return mcpOutcome("tool", { content, structuredContent } as CallToolResult).result;
}

test.each<[string, string[], unknown]>([
  ["wrapped text", [FILE], { content: FILE }],
  ["a wrapped number", ["3.0"], { result: 3 }],
  ["a block for each string", ["a", "1"], { result: ["a", "1"] }],
  [
    "a block for each object",
    ['{\n "b": 1,\n "a": 2\n}', '{"a": 3}'],
    { result: [{ a: 2, b: 1 }, { a: 3 }] },
  ],
  ["a line for each item", ["a\nb"], { files: ["a", "b"] }],
  ["reordered JSON", ['{"b": 9007199254740993, "a": [1]}'], { a: [1], b: 2 ** 53 }],
  ["JSON after a heading", ['Found:\n```json\n{"a": 1, "b": 2}\n```'], { b: 2, a: 1 }],
  ["text after a heading", [`a.txt:\n${FILE}`], { content: FILE }],
  ["the blocks themselves", ["hi"], { content: [{ type: "text", text: "hi" }] }],
])("structured content that repeats the text is left out: %s", (_, texts, structured) => {
  expect(shown(texts, structured)).toBe(texts.join("\n"));
});

test.each<[string[], unknown, string]>([
  [["Found 3 of them"], { count: 3 }, '{"count":3}'],
  [[FILE], { content: FILE, size: 440 }, '{"content":"[as above]","size":440}'],
  [[FILE], { path: "a", lines: FILE.trimEnd().split("\n") }, '{"path":"a","lines":"[as above]"}'],
  [['{"a": 1}'], { a: 1, next: "x" }, '{"next":"x"}'],
  [["1", "2", "3"], { result: [[1, 2], [3]] }, '{"result":[[1,2],[3]]}'],
  [["Entities deleted"], { ok: true, message: "Entities deleted" }, '{"ok":true,"message":"[as above]"}'],
  [[], { result: [] }, '{"result":[]}'],
])("what only the structured content holds is kept: %#", (texts, structured, added) => {
  expect(shown(texts, structured)).toBe([...texts, added].join("\n"));
});

describe("base64 is described", () => {
  test("in an image that the structured content repeats", () => {
    expect(shown([IMAGE], { content: [IMAGE] })).toBe("[image/png, 3000 bytes, not shown]");
  });

  test("in structured content", () => {
    expect(shown([], { file: BASE64, size: 1 })).toBe(`{"file":"${HIDDEN}","size":1}`);
  });

  test("in a data address", () => {
    expect(shown([`![a](data:image/png;base64,${BASE64}) ok`])).toBe(
      "![a]([image/png, 3000 bytes, not shown]) ok",
    );
  });

  test("in its URL-safe alphabet", () => {
    expect(shown([`File: ${BYTES.toString("base64url")}.`])).toBe(`File: ${HIDDEN}.`);
  });

  test("when it is wrapped into lines", () => {
    expect(shown([`File:\n${BASE64.replace(/.{76}/g, "$&\n")}\nThe end`])).toBe(`File:\n${HIDDEN}\nThe end`);
  });

  test("in JSON that escapes its slashes", () => {
    expect(shown([`{"id": 9007199254740993, "a": "${BASE64.replaceAll("/", "\\/")}"}`])).toBe(
      `{"id": 9007199254740993, "a": "${HIDDEN}"}`,
    );
  });

  test("when it is short but labelled", () => {
    expect(shown([JSON.stringify({ encoding: "base64", content: "A".repeat(40) })])).toContain(
      "30 bytes, not shown",
    );
  });

  test("in JSON inside JSON", () => {
    expect(shown([JSON.stringify({ body: JSON.stringify({ a: BASE64 }) })])).toContain(HIDDEN);
  });
});

test.each([
  ["a repeated letter", "x".repeat(10_000)],
  ["hex", BYTES.toString("hex")],
  ["a sequence", "ACGTacgt".repeat(500)],
  ["a key", BASE64.slice(0, 400)],
  ["a list of paths", "/srv/Projects2/a_rather_long_folder_name/and_one_more/Level3/Makefile\n".repeat(50)],
  ["a link", `https://example.com/draw/${BASE64}`],
  ["a JSON Web Token", `eyJhbGciOiJub25lIn0.${BYTES.toString("base64url")}.c2ln`],
  ["a cursor", JSON.stringify({ nextPageToken: BASE64 })],
])("text that only resembles a file is kept: %s", (_, text) => {
  expect(shown([text])).toBe(text);
});

test("a text file that is labelled as base64 is decoded", () => {
  const file = { encoding: "base64", content: Buffer.from(FILE).toString("base64") };
  expect(JSON.parse(shown([JSON.stringify(file)])).content).toBe(`[decoded from base64]\n${FILE}`);
});

test.each(['{"type":"image/png","content":"screenshots/login-page-final"}', "MKTayiakqrQISFV".repeat(90)])(
  "what only looks like base64 is kept (%#)",
  (text) => expect(shown([text])).toBe(text),
);

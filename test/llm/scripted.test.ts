import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { UserError } from "../../src/base/user-error.ts";
import { type Message, textOf, textParts } from "../../src/llm/messages.ts";
import { NO_USAGE } from "../../src/llm/usage.ts";
import { answered, ask, failureOf, namesAndArguments, QUESTION, streamed } from "./support/ask.ts";

const folder = mkdtempSync(join(tmpdir(), "dagwright-scripted-"));
afterAll(() => rmSync(folder, { recursive: true }));

function play(script: string, messages: Message[] = [QUESTION]): ReturnType<typeof ask> {
  writeFileSync(join(folder, "script.yaml"), script);
  return ask({ provider: "scripted", model: "script.yaml" }, { folder, messages, variables: {} });
}

const RESULTS = [
  ["add", '{"SUM":"5"}'],
  ["list", '{"FILES":"[{\\"name\\":\\"a\\"}]","N":[1,2]}'],
  ["add", '{"SUM":"7"}'],
  ["echo", 'say "{{ results.1 }}" $&'],
].map(
  ([tool = "", text = ""]): Message => ({
    role: "tool",
    callId: "c",
    tool,
    parts: textParts(text),
    isError: false,
  }),
);

const saying = (text: string): string => JSON.stringify({ turns: [{ text }] });

test("plays the turn that the conversation has reached", async () => {
  const script = `
turns:
  - tool_calls: [{name: add, arguments: {a: 2}}, {name: now}, {name: add, arguments: "{oops"}]
  - text: "Got {{ results.2 }}"`;
  const { message } = await play(script);
  expect(namesAndArguments(message)).toEqual(['add {"a":2}', "now {}", "add {oops"]);
  expect(streamed((await play(script, answered(message))).events, "text")).toBe("Got result 2");
  await expect(play(script, [message, message])).rejects.toThrow("has no turn 3: it ends at turn 2");
});

test.each([
  ["{{ results.1 }}", '{"SUM":"5"}'],
  ["{{results.1.SUM}} and {{ results.add.SUM }}", "5 and 7"],
  ["{{ results.list.N }} {{ results.list.N.1 }}", "[1,2] 2"],
  ["{{ results.list.FILES[0].name }}", "a"],
  ["{{ results.last }}", 'say "{{ results.1 }}" $&'],
  ["{{ .Other }}", "{{ .Other }}"],
])("%s is %s", async (text, filled) => {
  expect(textOf((await play(saying(text), RESULTS)).message)).toBe(filled);
});

test("a quoted number keeps its spelling", async () => {
  const text = '{"id":9007199254740993,"v":[1.10]}';
  const result: Message = { role: "tool", callId: "c", tool: "f", parts: textParts(text), isError: false };
  const { message } = await play(saying("{{ results.f.id }} {{ results.f.v.0 }}"), [result]);
  expect(textOf(message)).toBe("9007199254740993 1.10");
});

test("a UTF-16 script counts compacted turns, reports usage and fails on cue", async () => {
  const script = "\uFEFFturns: [{text: é}, {usage: {input: 2000, output: 500}}, {error: Overloaded}]";
  writeFileSync(join(folder, "wide.yaml"), script, "utf16le");
  const settings = { provider: "scripted", model: "wide.yaml" };
  const first = await ask(settings, { folder });
  expect(textOf(first.message)).toBe("é");
  expect(first.usage).toEqual(NO_USAGE);
  const used = { ...NO_USAGE, inputTokens: 2000, outputTokens: 500 };
  const second = { folder, compactedTurns: 1 };
  expect((await ask(settings, second)).usage).toEqual({ ...used, unpriced: true });
  const priced = { ...settings, price: { input: 1, output: 10 } };
  expect((await ask(priced, second)).usage).toEqual({ ...used, costUsd: 0.007 });
  expect(await failureOf(settings, { ...second, messages: [first.message] })).toMatchObject({
    kind: "transient",
    message: 'scripted model "wide.yaml" is unavailable: Overloaded',
  });
});

test("quotes inside arguments stay valid JSON", async () => {
  const script = 'turns: [{tool_calls: [{name: f, arguments: {deep: ["{{ results.echo }}"]}}]}]';
  const { message } = await play(script, RESULTS);
  expect(namesAndArguments(message)).toEqual([`f ${JSON.stringify({ deep: ['say "{{ results.1 }}" $&'] })}`]);
});

test.each([
  ["{{ results.9 }}", "the results so far are 1 (add), 2 (list)"],
  ["{{ results.lisd }}", 'Did you mean "list"?'],
  ["{{ results.add.SUN }}", 'Did you mean "SUM"?'],
  ["{{ results.add.constructor }}", 'there is no "constructor"'],
  ["{{ results.echo.x }}", "the result is not JSON"],
  ["{{ results }}", "write results.N"],
])("%s is an error", async (text, reason) => {
  const playing = play(saying(text), RESULTS);
  await expect(playing).rejects.toThrow(`Turn 1 of the script script.yaml: ${text} cannot be filled in`);
  await expect(playing).rejects.toThrow(reason);
});

test.each([
  ["", 'must be a map with "turns"'],
  ["turns: [", "line 1"],
  ["turns: [{usage: {input: -1}}]", "whole number of tokens"],
  ["turns: [{usage: {inputs: 1}}]", 'Did you mean "input"?'],
  ["turns: [{error: 500}]", "the failure's text"],
  ["turns: [{error: down, text: up}]", 'cannot have "text"'],
  ["turns: []", "at least one turn"],
  ["turns: [{tool_call: []}]", 'Did you mean "tool_calls"?'],
  ["turns: [{text: 5}]", '"text" of turn 1 must be a string'],
  ["turns: [{text: {{ results.1 }}}]", "is invalid"],
  ["turns: [{tool_calls: add}]", "must be a list"],
  ["turns: [{tool_calls: [{}]}]", `call 1 of turn 1 needs the tool's "name"`],
  ["turns: [{tool_calls: [{name: f, arguments: [1]}]}]", "must be a map, or a string"],
  ["turns: [{tool_calls: [{name: f, arguments: &a {self: *a}}]}]", "circular"],
])("refuses the script %j", async (script, reason) => {
  const playing = play(script);
  await expect(playing).rejects.toThrow(UserError);
  await expect(playing).rejects.toThrow(reason);
});

test.each([
  ["absent.yaml", "absent.yaml does not exist"],
  ["", "needs a script"],
])("refuses the model %j", async (model, reason) => {
  await expect(ask({ provider: "scripted", model }, { folder })).rejects.toThrow(reason);
});

import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import stringWidth from "string-width";
import { expect, onTestFinished, test, vi } from "vitest";
import { Editor } from "../../src/tui/terminal/editor.ts";
import { KeyDecoder, type Keypress } from "../../src/tui/terminal/keys.ts";
import { Project } from "../support/project.ts";
import { stagedChat } from "./support/staged-chat.ts";

const [UP, DOWN, LEFT] = ["\x1b[A", "\x1b[B", "\x1b[D"];
const paste = (text: string) => `\x1b[200~${text}\x1b[201~`;

function edited(input: string): Editor {
  const editor = new Editor();
  new KeyDecoder((key) => editor.press(key)).push(input);
  return editor;
}

test("keys are the same however the input is split", () => {
  const input = `\x1b[1;5D\x7f\x1b[3~\x1bOH\x1bb\x1b\r\x1b[13;2u\x1b[27;2;13~\x01${paste("a\r\x03b")}\r`;
  for (let cut = 0; cut < input.length; cut++) {
    const keys: Keypress[] = [];
    const decoder = new KeyDecoder((key) => keys.push(key));
    for (const chunk of [input.slice(0, cut), input.slice(cut)]) decoder.push(chunk);
    expect(keys.map(({ name, text }) => text ?? name).join(" ")).toBe(
      "ctrl+left backspace delete home alt+b alt+enter shift+enter shift+enter ctrl+a a\r\x03b enter",
    );
  }
});

test.each([
  ["one two\x01X\x05Y", "Xone twoY"],
  ["a/b c/d\x17", "a/b "],
  ["a/b c/d\x1b\x7f", "a/b c/"],
  ["one two three\x17\x17\x01\x19", "two threeone "],
  ["one two\x1bb\x0b\x1f", "one two"],
  ["one two\x01\x1bd", " two"],
  ["one\ntwo\x15\x15!", "one!"],
  ["teh\x14", "the"],
  ["a👨‍👩‍👧e\u0301\x7f\x7f", "a"],
  [`🇳🇱日${LEFT}${LEFT}\x04`, "日"],
  [paste("a\r\nb\x1b[31m\tc\x07"), "a\nb\tc"],
])("editing %j gives %j", (input, text) => {
  expect(edited(input).value).toBe(text);
});

test("a large paste is one character in the editor, and whole in the message", () => {
  const log = "a line with $& in it\n".repeat(5000);
  const editor = edited(`see ${paste(log)}${LEFT}this: `);
  expect(editor.text).toBe("see this: [Paste #1, 5000 lines]");
  expect(editor.value).toBe(`see this: ${log}`);
  expect(edited(`see ${paste(log)}\x7f`).value).toBe("see ");
});

test("rows hold all of the text, and they and the cursor stay within the width", () => {
  const text = fc.array(fc.constantFrom("a", "word", " ", "\n", "日本", "👨‍👩‍👧", "e\u0301"), {
    maxLength: 40,
  });
  fc.assert(
    fc.property(text, fc.integer({ min: 4, max: 12 }), fc.nat(20), (parts, width, back) => {
      const { rows, cursor } = edited(parts.join("") + LEFT.repeat(back)).layout(width);
      expect(rows.map(({ shown }) => shown).join("")).toBe(parts.join("").replaceAll("\n", ""));
      expect(Math.max(cursor.x, ...rows.map(({ shown }) => stringWidth(shown)))).toBeLessThanOrEqual(width);
    }),
    { seed: 7 },
  );
});

test("arrows move between rows first and through history second, which outlasts the chat", () => {
  vi.stubEnv("OPENAI_API_KEY", "sk-not-for-the-file");
  onTestFinished(() => void vi.unstubAllEnvs());
  const project = new Project();
  stagedChat(project).type("日本語\\\rabcd\r private\ruse sk-not-for-the-file\r");
  const file = join(project.home, "agent/history.jsonl");
  expect(readFileSync(file, "utf8")).toBe('"日本語\\nabcd"\n');
  expect(statSync(file).mode & 0o077).toBe(0);

  const { type, chat } = stagedChat(project);
  type(`draft${UP}${DOWN}!\r${UP}${UP}${UP}|\r`);
  expect(chat.send.mock.calls.flat()).toEqual(["draft!", "日本|語\nabcd"]);
});

test("completes commands, DAGs and files", () => {
  const { type, panel, chat } = stagedChat(
    new Project({ "dags/backup.yaml": "", "my logs/app.log": "", ".env": "" }),
  );
  type("/co");
  expect(panel()).toMatch(/❯ \/compact +Shorten/);
  type("\x15@");
  expect(panel()).toMatch(/backup +DAG\n +dags\/\n +my logs\/$/);
  type("\x15fix @back\tfrom @my\t\r\r/var/log is full\r");
  expect(chat.send.mock.calls.flat()).toEqual(['fix @backup from @"my logs/app.log"', "/var/log is full"]);
});

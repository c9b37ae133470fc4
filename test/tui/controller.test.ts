import { afterEach, beforeEach, expect, test, vi } from "vitest";
import type { ChatItem, ChatQuestion } from "../../src/author/chat-types.ts";
import { drawReply } from "../../src/tui/chat/draw/item.ts";
import { QUIET_MS } from "../../src/tui/chat/question-prompt.ts";
import { lookOf } from "./support/looks.ts";
import { stagedChat } from "./support/staged-chat.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pause = () => vi.advanceTimersByTime(QUIET_MS + 10);

function asking(callId: string): { busy: true; question: ChatQuestion } {
  const question = { callId, tool: "shell", title: "Run this?", command: "rm -r data", always: "commands" };
  return { busy: true, question: { kind: "permission", ...question } };
}

test("keys typed ahead of a prompt, or without a pause, go to the message box", () => {
  const { show, type, chat } = stagedChat();
  show(asking("1"));
  for (const key of "y\r\r\r\ra\r\t\r") {
    vi.advanceTimersByTime(QUIET_MS - 100);
    type(key);
  }
  expect(chat.answer).not.toHaveBeenCalled();
  expect(chat.send.mock.calls.flat()).toEqual(["y", "a"]);

  pause();
  type("\r\r");
  show(asking("2"));
  type("\r");
  expect(chat.answer.mock.calls).toEqual([["1", { kind: "once" }]]);
});

test("Enter after a pause sends a half-written message, and approves nothing", () => {
  const { show, type, chat, panel } = stagedChat();
  type("and also");
  show(asking("1"));
  pause();
  expect(panel()).toContain("Send or clear your message");
  type("\r");
  expect(chat.send).toHaveBeenCalledWith("and also");
  expect(chat.answer).not.toHaveBeenCalled();
});

test("a prompt that came up behind the expanded view waits again once it is seen", () => {
  const { show, type, chat } = stagedChat();
  type("\x0f");
  show(asking("1"));
  pause();
  type("\rq\r");
  expect(chat.answer).not.toHaveBeenCalled();
});

test.each([
  ["y\r", { kind: "once" }],
  ["a\r", { kind: "always" }],
  ["\x1b[B\r", { kind: "always" }],
  ["n\r", { kind: "no" }],
  ["yes, but keep the logs\r", { kind: "no", reason: "yes, but keep the logs" }],
  ["oops\x15\r", { kind: "no" }],
])("at a prompt, %j answers %j", (keys, answer) => {
  const { show, type, chat } = stagedChat();
  show(asking("1"));
  pause();
  type(keys);
  expect(chat.answer.mock.calls).toEqual([["1", answer]]);
});

test("Esc gives queued messages back, and Ctrl-C clears before it quits", () => {
  const { show, type, panel, host } = stagedChat();
  show({ busy: true, queued: ["first"] });
  type("second\x1b");
  pause();
  expect(panel()).toContain("> first\n  second");
  type("\x03\x03");
  expect(host.quit).not.toHaveBeenCalled();
  type("\x03");
  expect(host.quit).toHaveBeenCalled();
});

test("a streamed reply goes to the scrollback block by block, and ends as if it had come whole", () => {
  const text =
    "\n# Plan\n\nOne\ntwo.\n\n1. a\n\n2. b\n\n```yaml\na: 1\n\nb: 2\n```\n\n|a|b|\n|-|-|\n|1|2|\n\nEnd.\n";
  const { show, scrollback } = stagedChat();
  for (let length = 1; length <= text.length; length++)
    show({ busy: true, streaming: { thinking: "", text: text.slice(0, length) } });
  expect(scrollback()).toContain("    b: 2");
  expect(scrollback()).not.toContain("  End.");
  show({ streaming: undefined, items: [{ id: "1", done: true, kind: "assistant", text: text.trim() }] });
  expect(scrollback()).toEqual(["", ...drawReply(text, lookOf(80), true)]);
});

test("what was read of an interrupted reply stays", () => {
  const { show, scrollback } = stagedChat();
  show({ busy: true, streaming: { thinking: "", text: "Half a sen" } });
  show({ streaming: undefined });
  show({
    busy: false,
    items: [{ id: "1", done: true, kind: "notice", level: "info", text: "Interrupted." }],
  });
  expect(scrollback()).toEqual(["", "● Half a sen", "", "· Interrupted."]);
});

test("the frame fits the screen, whatever is going on", () => {
  const calls = Array.from({ length: 60 }, (_, index): ChatItem => {
    const id = String(index);
    return {
      id,
      callId: id,
      done: false,
      kind: "call",
      tool: "read",
      subject: id,
      arguments: {},
      status: "running",
    };
  });
  const options = calls.map(({ id }) => id.repeat(200));
  const { show, type, frame } = stagedChat();
  const scenes = [
    () => show({ busy: true, streaming: { thinking: "", text: `\`\`\`\n${"line\n".repeat(200)}` } }),
    () => type(`${"line\n".repeat(50)}\x03/`),
    () => show({ items: calls, queued: options }),
    () => type("\x03") ?? show(asking("1")),
    () => show({ question: { kind: "ask_user", callId: "2", question: "Which?", options } }),
    () => type("line\n".repeat(50)),
    () => type("\x0f"),
  ];
  for (const scene of scenes) {
    scene();
    pause();
    for (const height of [3, 5, 9, 23]) {
      const { above, panel } = frame(40, height);
      const panelRows = panel ? panel.lines.length + 2 + (panel.below?.length ?? 0) : 0;
      expect(above.length + panelRows).toBeLessThanOrEqual(height);
    }
  }
});

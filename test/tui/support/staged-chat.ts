import { join } from "node:path";
import { vi } from "vitest";
import type { Chat, Chats, ChatView } from "../../../src/author/chat-types.ts";
import { NO_USAGE } from "../../../src/llm/usage.ts";
import { Controller } from "../../../src/tui/chat/controller.ts";
import { KeyDecoder } from "../../../src/tui/terminal/keys.ts";
import { Project } from "../../support/project.ts";
import { lookOf } from "./looks.ts";

/** The terminal's state over a chat whose view the test sets, for orders of events that a real one cannot be held to. */
export function stagedChat(project = new Project()) {
  const model = { provider: "local", model: "qwen3" };
  const view: ChatView = {
    id: undefined,
    items: [],
    streaming: undefined,
    busy: false,
    queued: [],
    question: undefined,
    unfinished: false,
    model,
    usage: NO_USAGE,
    context: { tokens: 0, window: undefined },
  };
  const chat = {
    view,
    subscribe: () => () => {},
    send: vi.fn(async (_text: string) => "answered"),
    answer: vi.fn(),
    interrupt: vi.fn(() => chat.view.queued),
  };
  const folders = {
    workingDir: project.dir,
    dagsFolder: project.path("dags"),
    agentFolder: join(project.home, "agent"),
  };
  const host = { changed() {}, repaint() {}, quit: vi.fn(), edit: async () => "", async suspend() {} };
  const controller = new Controller(
    { ...folders, model, warnings: [] } as unknown as Chats,
    chat as unknown as Chat,
    host,
  );
  const decoder = new KeyDecoder((key) => controller.press(key));
  const frame = (width = 80, height = 29) => controller.frame(lookOf(width), height);
  return {
    chat,
    host,
    frame,
    type: (input: string) => decoder.push(input),
    show(change: Partial<ChatView>) {
      chat.view = { ...chat.view, ...change };
      return frame();
    },
    panel: () => [...(frame().panel?.lines ?? []), ...(frame().panel?.below ?? [])].join("\n"),
    /** Without the welcome. */
    scrollback: (width = 80) =>
      controller.scrollback.blocks.slice(1).flatMap((block) => block(lookOf(width))),
  };
}

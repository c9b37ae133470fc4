import type { ChatItem, ChatNotice, PermissionQuestion } from "../../../author/chat-types.ts";
import { indent, wrapExact } from "../../format.ts";
import {
  clipped,
  escapeInvisible,
  hangingIndent,
  type Look,
  narrowed,
  wrapPlain,
  wrapProse,
} from "../../terminal/text.ts";
import { drawCall, drawExpandedCall } from "./call.ts";
import { diffSize, drawDiff } from "./code.ts";
import { drawMarkdown } from "./markdown.ts";

const USER_LINES = 20;
const NOTICES = { info: ["·", "dim"], warning: ["!", "yellow"], error: ["✗", "red"] } as const;

export function drawItem(item: ChatItem, look: Look, isExpanded: boolean): string[] {
  const { style, width } = look;
  switch (item.kind) {
    case "user": {
      const lines = wrapPlain(item.text, width - 2).map((line) => style.paint("bold", line));
      return hangingIndent(
        style.paint("cyan", "> "),
        isExpanded ? lines : clipped(lines, USER_LINES, narrowed(look, 2)),
      );
    }
    case "assistant":
      return drawReply(item.text, look, true);
    case "thinking":
      return isExpanded
        ? hangingIndent("∴ ", wrapPlain(item.text.trim(), width - 2)).map((line) => style.paint("dim", line))
        : [];
    case "notice":
      return drawNotice(item, look);
    case "call":
      return isExpanded ? drawExpandedCall(item, look) : drawCall(item, look);
  }
}

/** Indented, so that no reply can pass for a call or for the person's own message. */
export function drawReply(text: string, look: Look, isStart: boolean): string[] {
  return hangingIndent(isStart ? "● " : "  ", drawMarkdown(text, narrowed(look, 2)));
}

export function drawNotice(
  { level, text }: Pick<ChatNotice, "level" | "text">,
  { style, width }: Look,
): string[] {
  const [symbol, colour] = NOTICES[level];
  return hangingIndent(`${symbol} `, wrapPlain(text, width - 2)).map((line) => style.paint(colour, line));
}

/** What a person is asked to approve. Nothing is cut or left out. */
export function drawRequest({ title, change, command, detail }: PermissionQuestion, look: Look): string[] {
  const { style } = look;
  const inner = narrowed(look, 2);
  const exact = (text: string, width: number): string[] =>
    escapeInvisible(text)
      .split("\n")
      .flatMap((line) =>
        wrapExact(line, width).map((row, part) => (part > 0 ? style.paint("dim", "↪ ") : "  ") + row),
      );
  const heading = style.paint("bold", escapeInvisible(title)) + (change ? `  ${diffSize(change, look)}` : "");
  const commandLines = command === undefined ? [] : exact(command, inner.width - 2);
  return [
    ...hangingIndent(style.paint("yellow", "? "), wrapProse(heading, inner.width)),
    ...indent(change ? drawDiff(change, inner) : []),
    ...indent(
      commandLines.map((line, index) => (index === 0 ? style.paint("cyan", "$") + line.slice(1) : line)),
    ),
    ...indent(detail ? wrapPlain(escapeInvisible(detail), inner.width) : []),
  ];
}

import { Lexer, type MarkedToken, type Token, type Tokens } from "marked";
import stringWidth from "string-width";
import { stripControls } from "../../../base/display-text.ts";
import { fit, wrapExact } from "../../format.ts";
import { hangingIndent, type Look, narrowed, padded, wrapProse } from "../../terminal/text.ts";
import { highlightYaml } from "./code.ts";

export function drawMarkdown(text: string, look: Look): string[] {
  return blocks(Lexer.lex(stripControls(text)), look, true);
}

/** How much of a growing text is in blocks that nothing after them can change. */
export function settledLength(text: string): number {
  const wholeLines = text.slice(0, text.lastIndexOf("\n") + 1);
  const tokens = Lexer.lex(wholeLines);
  const last = tokens.findLastIndex(({ type }) => type !== "space");
  const settled = tokens
    .slice(0, Math.max(0, last))
    .map(({ raw }) => raw)
    .join("");
  // The lexer rewrites some white space, and its lengths are then not the text's.
  return wholeLines.startsWith(settled) ? settled.length : 0;
}

function blocks(tokens: readonly Token[], look: Look, isSpaced: boolean): string[] {
  return tokens
    .map((token) => block(token as MarkedToken, look))
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (isSpaced && index > 0 ? ["", ...lines] : lines));
}

function block(token: MarkedToken, look: Look): string[] {
  const { style, width } = look;
  switch (token.type) {
    case "space":
    case "checkbox":
      return [];
    case "heading": {
      const title = inline(token.tokens, look);
      return wrapProse(
        look.coloured ? style.paint("bold", title) : `${"#".repeat(token.depth)} ${title}`,
        width,
      );
    }
    case "code": {
      const lines = token.text.split("\n");
      return (/^ya?ml\b/i.test(token.lang ?? "") ? highlightYaml(lines, style) : lines)
        .flatMap((line) => wrapExact(line, narrowed(look, 2).width))
        .map((row) => `  ${row}`);
    }
    case "blockquote":
      return blocks(token.tokens, narrowed(look, 2), true).map((line) => style.paint("dim", "│ ") + line);
    case "list":
      return token.items.flatMap((item, index) => {
        const bullet = token.ordered ? `${Number(token.start) + index}. ` : "• ";
        const marker = bullet + (item.task ? `[${item.checked ? "x" : " "}] ` : "");
        const lines = blocks(item.tokens, narrowed(look, marker.length), false);
        return hangingIndent(style.paint("dim", marker), lines.length > 0 ? lines : [""]);
      });
    case "table":
      return table(token, look);
    case "hr":
      return [style.paint("dim", "─".repeat(Math.min(width, 40)))];
    case "paragraph":
    case "text":
      return wrapProse(inline(token.tokens ?? [token], look), width);
    default:
      return wrapProse(token.raw.trimEnd(), width);
  }
}

function inline(tokens: readonly Token[], look: Look): string {
  return tokens.map((token) => span(token as MarkedToken, look)).join("");
}

function span(token: MarkedToken, look: Look): string {
  const { style, coloured } = look;
  switch (token.type) {
    case "strong":
      return style.paint("bold", inline(token.tokens, look));
    case "em":
      return style.paint("italic", inline(token.tokens, look));
    case "del":
      // A single tilde is far more often a home folder, or "about".
      return coloured && token.raw.startsWith("~~")
        ? style.paint("strikethrough", inline(token.tokens, look))
        : token.raw;
    case "codespan":
      return coloured ? style.paint("cyan", token.text) : `\`${token.text}\``;
    case "link":
    case "image": {
      const address = style.paint("underline", token.href.replace(/^mailto:/, ""));
      return token.raw === token.text || token.text === token.href
        ? style.paint("underline", token.text)
        : `${inline(token.tokens, look)} (${address})`;
    }
    case "br":
      return "\n";
    case "checkbox":
      return "";
    case "text":
    case "escape":
      return token.text;
    default:
      return token.raw;
  }
}

/** The widest columns give way first. Where that leaves too little, each row becomes a list of its cells. */
function table({ header, rows }: Tokens.Table, look: Look): string[] {
  const { style, width } = look;
  const titles = header.map(({ tokens }) => style.paint("bold", inline(tokens, look)));
  const body = rows.map((row) => row.map(({ tokens }) => inline(tokens, look)));
  const natural = titles.map((_, column) =>
    Math.max(1, ...[titles, ...body].map((row) => stringWidth(row[column] ?? ""))),
  );
  const total = (cap: number): number => natural.reduce((sum, size) => sum + Math.min(size, cap) + 2, -2);
  let cap = width;
  while (cap > 0 && total(cap) > width) cap--;
  if (cap < 12 && total(width) > width) {
    return body.flatMap((row, index) => [
      ...(index > 0 ? [""] : []),
      ...row.flatMap((cell, column) => wrapProse(`${titles[column]}: ${cell}`, width)),
    ]);
  }
  const widths = natural.map((size) => Math.min(size, cap));
  const rowLines = (row: readonly string[]): string[] => {
    const cells = widths.map((size, column) => wrapProse(row[column] ?? "", size));
    return Array.from({ length: Math.max(...cells.map(({ length }) => length)) }, (_, line) =>
      fit(
        widths
          .map((size, column) => padded(cells[column]?.[line] ?? "", size))
          .join("  ")
          .trimEnd(),
        width,
      ),
    );
  };
  const rule = style.paint("dim", widths.map((size) => "─".repeat(size)).join("  "));
  return [...rowLines(titles), rule, ...body.flatMap(rowLines)];
}

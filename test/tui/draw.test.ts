import { stripVTControlCharacters } from "node:util";
import fc from "fast-check";
import stringWidth from "string-width";
import { expect, test } from "vitest";
import type { ChatItem } from "../../src/author/chat-types.ts";
import { drawDiff, highlightYaml } from "../../src/tui/chat/draw/code.ts";
import { drawGraph } from "../../src/tui/chat/draw/graph.ts";
import { drawItem, drawRequest } from "../../src/tui/chat/draw/item.ts";
import { drawMarkdown } from "../../src/tui/chat/draw/markdown.ts";
import { dedent } from "../support/project.ts";
import { lookOf } from "./support/looks.ts";

const text = (lines: readonly string[]) => `${lines.join("\n")}\n`;

function graph(depends: Record<string, string[]>, width = 80): string[] {
  const nodes = Object.entries(depends).map(([name, depends]) => ({ name, depends, symbol: "o", note: "" }));
  return drawGraph(nodes, lookOf(width));
}

test("Markdown keeps its structure without colour", () => {
  const source = dedent(`
    ## Plan
    Run \`a < b\` **now**, see [the docs](https://example.com).

    9. first item, which is long enough to wrap
       - [x] nested
    10. second

    > quoted

    | Step | Does |
    |---|---|
    | a | copies ~/x to ~/y, and then a good deal more |
  `);
  expect(text(drawMarkdown(source, lookOf(36)))).toBe(
    dedent(`
      ## Plan

      Run \`a < b\` now, see the docs
      (https://example.com).

      9. first item, which is long enough
         to wrap
         • [x] nested
      10. second

      │ quoted

      Step  Does
      ────  ──────────────────────────────
      a     copies ~/x to ~/y, and then a
            good deal more
    `),
  );
});

test("YAML gets colour for keys and references, but not for what only looks like them in a script", () => {
  const lines = ['- id: "a # b" # why', "  run: |", "    note: $X", "  limit: 3"];
  const painted = highlightYaml(lines, lookOf(80, true).style);
  expect(painted.map(stripVTControlCharacters)).toEqual(lines);
  expect(painted[0]).toContain('\x1b[36mid\x1b[39m:\x1b[32m "a # b"\x1b[39m\x1b[2m # why');
  expect(painted[2]).toBe("    note: \x1b[35m$X\x1b[39m");
  expect(painted[3]).toContain("\x1b[36mlimit");
});

test("a diff has line numbers and colours, and wraps rather than cuts", () => {
  const diff = "@@ -9,2 +9,2 @@\n keep\n-old\n+0123456789abcdefghij\n@@ -20 +20 @@\n-x\n+y\n";
  const change = { path: "a.yaml", created: false, diff };
  expect(drawDiff(change, lookOf(20))).toEqual([
    " 9   keep",
    "10 - old",
    "10 + 0123456789abcde",
    " ↪ + fghij",
    " ⋮",
    "20 - x",
    "20 + y",
  ]);
  expect(text(drawDiff(change, lookOf(20, true)))).toContain("\x1b[31mold");
});

test("a command to approve is shown whole, with what would be invisible spelt out", () => {
  const command = `echo ${"x".repeat(300)}\rrm \x1b[8m\u202e-rf\u200b data`;
  const lines = drawRequest(
    { kind: "permission", callId: "1", tool: "shell", title: "Run?", command },
    lookOf(40),
  );
  expect(
    lines
      .slice(1)
      .map((line) => line.slice(4))
      .join(""),
  ).toBe(`echo ${"x".repeat(300)}\\u{d}rm \\u{1b}[8m\\u{202e}-rf\\u{200b} data`);
});

test("a graph shows forks, joins, crossings and steps that stand alone", () => {
  const depends = {
    fetch: [],
    a: ["fetch"],
    b: ["fetch"],
    c: ["fetch"],
    join: ["a", "c"],
    end: ["join", "b"],
    alone: [],
  };
  expect(text(graph(depends))).toBe(
    dedent(`
      o     fetch
      ├─┬─╮
      o │ │ a
      │ o │ b
      │ │ o c
      ├─│─╯
      o │   join
      ├─╯
      o     end
      o     alone
    `),
  );
});

test("a graph with too many lanes names its edges instead", () => {
  const branches = Object.fromEntries(Array.from({ length: 40 }, (_, index) => [`b${index}`, ["root"]]));
  const lines = graph({ root: [], ...branches });
  expect(lines).toHaveLength(41);
  expect(lines.at(-1)).toBe("o b39   after root");
});

test("no text of a model or a tool can leave the width, or reach the terminal as a control code", () => {
  const pieces = [
    "\x1b[2J",
    "\x1b]0;title\x07",
    "\x9b1A",
    "\r",
    "\u202e",
    "&#27;",
    "日本語",
    "👨‍👩‍👧",
    "\t",
    "\n",
    "\n\n",
  ];
  const markup = [
    "```yaml\n",
    "- ",
    "> ",
    "# ",
    "|a|b|\n|-|-|\n",
    "**",
    "`",
    "[a](b)",
    "key: ",
    "x".repeat(50),
    " ",
  ];
  const awkward = fc
    .array(fc.constantFrom(...pieces, ...markup), { maxLength: 25 })
    .map((parts) => parts.join(""));
  fc.assert(
    fc.property(awkward, fc.integer({ min: 30, max: 80 }), fc.boolean(), (text, width, isExpanded) => {
      const item = { id: "1", done: true, text };
      const call = {
        ...item,
        callId: "1",
        tool: text,
        subject: text,
        arguments: { [text]: text },
        result: text,
      };
      const change = { path: "a.yaml", created: isExpanded, diff: text };
      const items: ChatItem[] = [
        ...(["user", "assistant", "thinking"] as const).map((kind) => ({ ...item, kind })),
        { ...item, kind: "notice", level: "error" },
        { ...call, kind: "call", status: "failed" },
        { ...call, kind: "call", status: "succeeded", saved: { ...change, name: text, dag: undefined } },
      ];
      const look = lookOf(width);
      const lines = [
        ...items.flatMap((each) => drawItem(each, look, isExpanded)),
        ...drawRequest(
          { ...call, kind: "permission", title: text, command: text, detail: text, change },
          look,
        ),
      ];
      expect(lines.filter((line) => stringWidth(line) > width || /[\p{Cc}\u202e]/u.test(line))).toEqual([]);
    }),
    { seed: 7, numRuns: 60 },
  );
});

import stringWidth from "string-width";
import { expect, test } from "vitest";
import { fit, widthOf, wrapExact } from "../../src/tui/format.ts";

test.each([
  "",
  "plain text",
  "  two  spaces  ",
  "cut short…",
  "日本語のテキスト",
  "\u001b[1mbold\u001b[22m text",
])("%j is measured and cut as the libraries do it", (line) => {
  expect(widthOf(line)).toBe(stringWidth(line));
  for (let width = 2; width < stringWidth(line); width++)
    expect(fit(line, width)).toBe(`${wrapExact(line, width - 1)[0]}…`);
  expect(fit(line, stringWidth(line))).toBe(line);
});

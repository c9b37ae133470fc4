import { expect, it } from "vitest";
import { launchProgram } from "../../src/values/launch.ts";
import { outside } from "../../src/values/scope.ts";
import { expandWords, splitCommand, splitWords } from "../../src/values/words.ts";
import { printed, runLaunch, scopeOf } from "./fixtures.ts";

it.each([
  [" a  'b c'\t\"d e\" f\\ g '' ", ["a", "b c", "d e", "f g", ""]],
  ['K="a \\"b\\" \\n" a\\\nb', ['K=a "b" \\n', "ab"]],
  ['${X:-a b} "${J["k k"]}" \\$X ${open x', ["${X:-a b}", '${J["k k"]}', "\\$X", "${open", "x"]],
])("splits %j", (text, words) => {
  expect(splitWords(text)).toEqual(words);
});

it("refuses an open quote", () => {
  expect(() => splitWords("echo 'a")).toThrow(/never closed/);
});

it("keeps each value within its word, and awk's fields its own", () => {
  const scope = scopeOf({ variables: { X: outside("a 'b' *"), E: "" }, positional: ["p"] });
  expect(expandWords(splitCommand("-x=$X $E $1 '{print $1} ${E}.'"), scope)).toEqual([
    "-x=a 'b' *",
    "",
    "p",
    "{print $1} .",
  ]);
});

it("runs a program without a shell", () => {
  const scope = scopeOf({ variables: { X: outside("$(touch marker) *") } });
  expect(runLaunch((folder) => launchProgram(["printf", "%s", "$X"], scope, folder))).toEqual(
    printed("$(touch marker) *"),
  );
});

it.each([
  [["echo", "$X"], "a\0", /NUL/],
  [["echo", "$X"], "a".repeat(200_000), /128 KiB.*_FILE/],
  [["$X"], "", /names no program/],
])("refuses what the system cannot start (%#)", (words, value, reason) => {
  expect(() => launchProgram(words, scopeOf({ variables: { X: value } }), "/private")).toThrow(reason);
});

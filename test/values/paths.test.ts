import { expect, it } from "vitest";
import { expandPath } from "../../src/values/expand.ts";
import { outside } from "../../src/values/scope.ts";
import { scopeOf } from "./fixtures.ts";

function pathOf(field: string, value: string): string {
  const scope = scopeOf({ variables: { X: outside(value), UP: "../up", DIR: outside("d") } });
  return expandPath(field, scope, { host: (name) => (name === "HOME" ? "/home/me" : undefined) }).text;
}

it.each([
  ["data/${X}.txt", "a/../b", "data/a/../b.txt"],
  ["data/${X}", "/etc/passwd", "data//etc/passwd"],
  ["${X}", "../../anywhere", "../../anywhere"],
  ["data/${UP}/${X}", "a", "data/../up/a"],
  ["data/${X}/../../shared", "a", "data/a/../../shared"],
  ["~/${X}", "a", "/home/me/a"],
  ["~", "", "/home/me"],
  ["${X}", "~/a", "~/a"],
])("%s with %j is allowed", (field, value, expected) => {
  expect(pathOf(field, value)).toBe(expected);
});

it.each([
  ["data/${X}", "../secret"],
  ["data/${X}", "a/../../data/b"],
  ["data/report-${X}", "/../../x"],
  ["data/.${X}/x", "."],
  ["data/${X}${X}/x", "."],
  ["${DIR}/sub/${X}", "../x"],
  ["${X}/file", ".."],
  ["${X}/file", "/etc"],
  ["${X}/etc/passwd", ""],
  ["${X}.txt", "../x"],
  ["${NO:-data/${X}}", "../x"],
])("%s with %j is refused", (field, value) => {
  expect(() => pathOf(field, value)).toThrow(/\$\{X\} comes from outside .* out of/);
});

it("refuses NUL", () => {
  expect(() => pathOf("${X}", "a\0b")).toThrow(/NUL/);
});

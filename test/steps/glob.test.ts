import fc from "fast-check";
import { expect, test } from "vitest";
import { UserError } from "../../src/base/user-error.ts";
import { globMatcher } from "../../src/steps/file/glob.ts";
import { PROPERTY } from "../values/fixtures.ts";

test.each([
  ["*.csv", ["a.csv", ".csv", "a\nb.csv"], ["d/a.csv", "acsv"]],
  ["**/*.csv", ["a.csv", "d/.e/a.csv"], ["a.csv/b"]],
  ["./d/**", ["d/a", "d/e/a"], ["da"]],
  ["a/**/b", ["a/b", "a/x/y/b"], ["a/xb"]],
  ["a**b", ["axb"], ["a/b"]],
  ["*.{md,t{s,xt}}", ["a.md", "a.ts", "a.txt"], ["a.t"]],
  ["?[0-9][!a-c]", ["😀1d"], ["x1a", "x1/", "/1d"]],
  ["(a|b)+,\\*}", ["(a|b)+,*}"], ["a", "(a|b)+,x}"]],
  [`${"*a".repeat(40)}b`, [`${"a".repeat(250)}b`], ["a".repeat(250)]],
])("%s", (glob, matching, others) => {
  expect([...matching, ...others].filter(globMatcher(glob))).toEqual(matching);
});

test.each(["[a", "{a,b", "[z-a]"])("%s is refused", (glob) => {
  expect(() => globMatcher(glob)).toThrow(UserError);
});

test("any text matches itself, and only itself, once it is escaped", () => {
  const text = fc.string({ unit: fc.constantFrom(..."*?[]{},!^-\\.$()a\n😀"), minLength: 1 });
  fc.assert(
    fc.property(text, (name) => {
      expect([name, `${name}a`].map(globMatcher(name.replace(/./gsu, "\\$&")))).toEqual([true, false]);
    }),
    PROPERTY,
  );
});

import { expect, test } from "vitest";
import { UserError } from "../../src/base/user-error.ts";
import { expandAddresses, expandMessage } from "../../src/values/mail.ts";
import { outside } from "../../src/values/scope.ts";
import { Secrets } from "../../src/values/secrets.ts";
import { scopeOf } from "./fixtures.ts";

const scope = (x: string) => scopeOf({ variables: { X: outside(x) } });

test.each([
  ["${X}", "o'neil+1@a.test", [["", "o'neil+1@a.test"]]],
  ["Ann <${X}>", "b@a.test", [["Ann", "b@a.test"]]],
  ["${X}@a.test", "kim", [["", "kim@a.test"]]],
  ["${X} <b@a.test>", "<c@d.test>, $&", [["<c@d.test>, $&", "b@a.test"]]],
  ["b@a.test, ${X}", "", [["", "b@a.test"]]],
])("the addresses %s take %j", (written, x, expected) => {
  expect(expandAddresses(written, scope(x), "to").map(({ name, address }) => [name, address])).toEqual(
    expected,
  );
});

test.each([
  ["${X}", "b@a.test, c@d.test"],
  ["${X}", "group: c@d.test;"],
  ["${X}", "b@a.test <c@d.test>"],
  ["${X}", "b@a.test\nBcc: c@d.test"],
  ["${X}@a.test", "c@d.test,b"],
  ["${X}@a.test", "c%d.test"],
  ["b@a.test${X}", ".d.test"],
])("the addresses %s refuse %j", (written, x) => {
  expect(() => expandAddresses(written, scope(x), "to")).toThrow(UserError);
});

test("only the author's text makes a mail HTML, and values in it are escaped once secrets are masked", () => {
  const secrets = new Secrets();
  secrets.add("key", "a&b");
  const message = (written: string) => expandMessage(written, scope("<html>a&b"), secrets, "message");
  expect(message("${X}")).toEqual({ text: "<html>*******" });
  expect(message("<html><p>${X}")).toEqual({ html: "<html><p>&#60;html&#62;*******" });
});

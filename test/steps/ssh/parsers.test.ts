import fc from "fast-check";
import { expect, test } from "vitest";
import { findKnownKeys } from "../../../src/steps/ssh/host-key.ts";
import { Sections } from "../../../src/steps/ssh/session.ts";
import { PROPERTY } from "../../values/fixtures.ts";

const MANY = { ...PROPERTY, numRuns: PROPERTY.numRuns * 40 };
const made = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units) });
const trusts = (hosts: string, host: string): boolean =>
  findKnownKeys(`${hosts} ssh-ed25519 AAAA`, host, 22).trusted.length > 0;

test("host patterns match as the equivalent regular expression does, in any case", () => {
  fc.assert(
    fc.property(made("a", "B", "*", "?"), made("A", "b"), (pattern, host) => {
      const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`, "i");
      expect(trusts(pattern, host)).toBe(pattern !== "" && expression.test(host));
    }),
    MANY,
  );
});

test("no text crashes the known_hosts reader, or hides the line after it", () => {
  const junk = fc.string({
    unit: fc.constantFrom(..."|1*?!,#[]:= \t\r\n\0é", "@revoked ", "@x "),
    size: "medium",
  });
  fc.assert(
    fc.property(junk, (text) => {
      expect(findKnownKeys(`${text}\nweb ssh-rsa AAAA`, "web", 22).trusted.at(-1)?.type).toBe("ssh-rsa");
    }),
    MANY,
  );
});

test.each(["*a", "*", "a,", "!*b,", "|", " ", "\n"])(
  "200,000 of %j are read without backtracking",
  (unit) => {
    expect(trusts(`${unit.repeat(200_000)}b`, "a".repeat(40))).toBe(false);
  },
);

test("a stream divides in the same places however it is cut into chunks", () => {
  fc.assert(
    fc.property(fc.array(made("<", "a", "b", "<ab")), (chunks) => {
      const parts = ["", "", ""];
      const sinks = parts.map((_, index) => ({
        write(bytes: Buffer) {
          parts[index] += `${bytes}`;
        },
      }));
      const sections = new Sections("<ab", sinks);
      for (const chunk of chunks) sections.write(Buffer.from(chunk));
      sections.flush();
      const [first, second = "", ...rest] = chunks.join("").split("<ab");
      expect(parts).toEqual([first, second, rest.join("<ab")]);
    }),
    MANY,
  );
});

import fc from "fast-check";
import { expect, test } from "vitest";
import { align } from "../../src/web/compare/align.ts";
import { layOut, NODE } from "../../src/web/graph/layout.ts";

const ODD_NAMES = ["constructor", "__proto__", "a b"];
const nameOf = (index: number): string => ODD_NAMES[index] ?? `step${index}`;

test.each([
  ["a small graph", 12, (index: number) => [index - 2, index - 5]],
  ["steps with no edges", 9, () => []],
  ["a chain of 1,000", 1000, (index: number) => [index - 1]],
  ["a fan of 1,000", 1000, (index: number) => (index > 0 ? [0] : [])],
])("in %s each step has a place of its own, right of what it depends on", (_, length, dependsOf) => {
  const steps = Array.from({ length }, (_, index) => ({
    name: nameOf(index),
    depends: dependsOf(index)
      .filter((other) => other >= 0)
      .map(nameOf),
  })).reverse();
  const { positions: places, width, height, edges } = layOut(steps);
  const x = (name: string): number => places.get(name)?.x ?? Number.NaN;
  const points = [...places.values()];

  expect(new Set(points.map((point) => JSON.stringify(point))).size).toBe(length);
  expect(
    points.every(({ x, y }) => x >= 0 && y >= 0 && x + NODE.width <= width && y + NODE.height <= height),
  ).toBe(true);
  expect(
    steps.filter(({ name, depends }) => !depends.every((other) => x(other) + NODE.width < x(name))),
  ).toEqual([]);
  expect(edges).not.toMatch(/NaN|undefined/);
});

test("two lists are set side by side with nothing lost or reordered", () => {
  const letters = fc.array(fc.constantFrom(..."abcd"));
  const keepsBoth = fc.property(letters, letters, (a, b) => {
    const pairs = align(a, b, String);
    expect([pairs.flatMap(([left]) => left ?? []), pairs.flatMap(([, right]) => right ?? [])]).toEqual([
      a,
      b,
    ]);
  });
  fc.assert(keepsBoth, { seed: 1 });
});

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { listSurface } from "./list-surface.ts";

const SNAPSHOT = "test/surface/released.txt";
const released = readFileSync(SNAPSHOT, "utf8").trimEnd().split("\n");

test("the build has every command, flag, route, type and workflow key that was released", async () => {
  const today = new Set(await listSurface());
  expect(released.filter((line) => !today.has(line))).toEqual([]);
});

test("the library exports the values that its types declare", async () => {
  const declared = readFileSync("dist/index.d.ts", "utf8").match(/(?<=^export declare \w+ )\w+/gm);
  expect(Object.keys(await import("../../dist/index.js")).sort()).toEqual(declared.sort());
});

test("the snapshot has only ever been added to", (context) => {
  const log = spawnSync("git", ["log", "--patch", "--format=", "--", SNAPSHOT], {
    encoding: "utf8",
    maxBuffer: 1e9,
  });
  if (log.status !== 0) context.skip("this is not a clone, so the snapshot has no history");
  const kept = new Set(released);
  const everAdded = log.stdout.match(/(?<=^\+)\w.*/gm) ?? [];
  expect(everAdded.filter((line) => !kept.has(line))).toEqual([]);
});

import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { cacheFolder, readCached, writeCached } from "../../src/cli/launch/cache.ts";
import { CLI, Project } from "../support/project.ts";

const DIST = dirname(CLI);
const SOURCE = Buffer.from("1 + 1");
const COMPILED = Buffer.from("code");
const isRoot = process.geteuid?.() === 0;
const NOBODY = 65534;

test("the command keeps compiled code, and runs as written when that is damaged, stale or cannot be kept", () => {
  const project = new Project({ "package.json": '{ "type": "module" }' });
  fs.cpSync(CLI, project.path("dist/cli.js"));
  fs.cpSync(join(DIST, "command"), project.path("dist/command"), { recursive: true });
  const help = (): string =>
    execFileSync(process.execPath, [project.path("dist/cli.js"), "--help"], { env: project.env }).toString();
  const expected = help();
  const name = fs.readdirSync(project.path("dist/cache")).find((file) => file.startsWith("main-"));
  const cache = project.path(`dist/cache/${name}`);
  const script = project.path("dist/command/main.js");
  const generation = (): number | undefined => readCached(cache, fs.readFileSync(script))?.readUInt32LE(0);
  expect(generation()).toBe(1);

  // Only code that V8 has accepted is added to.
  expect(help()).toBe(expected);
  expect(generation()).toBe(2);

  fs.writeFileSync(cache, fs.readFileSync(cache).fill(0xff, 1000, 50_000));
  expect(help()).toBe(expected);
  expect(generation()).toBe(1);

  const edited = (text: string): string => text.replace("Runs workflows", "RUNS workflows");
  fs.writeFileSync(script, edited(fs.readFileSync(script, "utf8")));
  expect(help()).toContain("RUNS workflows");

  fs.rmSync(dirname(cache), { recursive: true });
  project.write("dist/cache", "a file in the folder's place");
  expect(help()).toBe(edited(expected));
});

test("DAGWRIGHT_NO_CACHE keeps the command from caching", () => {
  const project = new Project({ "package.json": '{ "type": "module" }' }, { DAGWRIGHT_NO_CACHE: "1" });
  fs.cpSync(CLI, project.path("dist/cli.js"));
  fs.cpSync(join(DIST, "command"), project.path("dist/command"), { recursive: true });
  execFileSync(process.execPath, [project.path("dist/cli.js"), "--help"], { env: project.env });
  expect([project.has("dist/cache"), project.has("../.cache")]).toEqual([false, false]);
});

test("compiled code is refused when it is cut short, or when others could have written it", () => {
  const path = new Project().path("cache/main");
  const spoilers: (() => void)[] = [
    () => fs.truncateSync(path, 2),
    () => fs.truncateSync(path, 10),
    () => fs.chmodSync(path, 0o620),
    ...(isRoot ? [() => fs.chownSync(path, NOBODY, NOBODY)] : []),
    () => fs.chmodSync(dirname(path), 0o777),
  ];
  for (const spoil of spoilers) {
    writeCached(path, SOURCE, () => COMPILED);
    expect(readCached(path, SOURCE)).toEqual(COMPILED);
    spoil();
    expect(readCached(path, SOURCE), String(spoil)).toBeUndefined();
  }
  fs.rmSync(path);
  writeCached(path, SOURCE, () => COMPILED);
  expect(fs.readdirSync(dirname(path))).toEqual([]);
});

test("another user's installation is cached in the user's own folders, or not at all", () => {
  const { dir, root } = new Project();
  const foreign = isRoot ? fs.mkdtempSync(join(root, "foreign-")) : "/";
  if (isRoot) fs.chownSync(foreign, NOBODY, NOBODY);
  expect(cacheFolder(dir, { HOME: root })).toBe(join(dir, "cache"));
  expect(cacheFolder(foreign, { HOME: root, XDG_CACHE_HOME: dir })).toBe(join(dir, "dagwright"));
  expect(cacheFolder(foreign, { HOME: root, XDG_CACHE_HOME: "." })).toBe(join(root, ".cache/dagwright"));
  expect(cacheFolder(foreign, { HOME: foreign })).toBeUndefined();
});

test("bundled packages keep their licences", () => {
  const notices = fs.readFileSync(join(DIST, "command/NOTICES.txt"), "utf8");
  for (const name of ["yaml", "commander", "zod"])
    expect(notices).toMatch(new RegExp(`==== ${name} .* ====\n[^=]*Copyright`));
});

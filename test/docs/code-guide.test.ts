import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";

describe.each(["docs/architecture.md", "CONTRIBUTING.md"])("%s", (page) => {
  const text = readFileSync(page, "utf8");
  const find = (path: string) => ["", "src/", "src/llm/"].map((root) => root + path).find(existsSync);

  test("names only files that exist", () => {
    const paths = text.match(/(?<=`)(?!dist\/)[\w-]+\/[\w/.-]*\.tsx?(?=`)/g);
    expect(paths.filter((path) => !find(path))).toEqual([]);
  });

  test("names only what those files declare", () => {
    const inRows = [...text.matchAll(/^\| \d+ \| `([\w/.-]+)` \| (?:[^`|]*, (?:so )?)?`(\w+)`/gm)].map(
      ([, path, name]) => [name, path],
    );
    const inProse = [...text.matchAll(/`(\w+)` in `([\w/.-]+\.tsx?)`/g)].map(([, name, path]) => [
      name,
      path,
    ]);
    const named = [...inRows, ...inProse];
    expect(named.length).toBeGreaterThan(5);
    expect(named.filter(([name, path]) => !readFileSync(find(path), "utf8").includes(name))).toEqual([]);
  });
});

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { expect, test } from "vitest";
import { stalePages } from "../../scripts/docs/stale-pages.ts";
import { loadDagText } from "../../src/dag/load.ts";
import { readScript } from "../../src/llm/scripted.ts";
import { STEP_TYPES } from "../../src/steps/catalog.ts";
import { dedent, Project } from "../support/project.ts";
import { deadLinksIn, pagesUnder } from "./markdown.ts";

const PAGES = ["README.md", ...["docs", "references", "skills", "bench/authoring"].flatMap(pagesUnder)];

/** A YAML block is a scripted model's turns, a workflow, or root fields of one. Tag anything else `text`. */
function faultsOfExamples(markdown: string): string[] {
  return [...markdown.matchAll(/^ *(`{3,}|~{3,}) *ya?ml\b[^\n]*(\n.*?)^ *\1/gims)].flatMap(
    ([, , indented = ""]) => {
      const block = dedent(indented);
      if (/^turns:/m.test(block)) {
        readScript(new Project({ "turns.yaml": block }).path("turns.yaml"));
        return [];
      }
      const workflow = /^steps:/m.test(block) ? block : `${block}steps: [{ id: added, action: noop }]\n`;
      return loadDagText(workflow, resolve("example.yaml"), { stepTypes: STEP_TYPES })
        .diagnostics.filter(({ severity }) => severity === "error")
        .map(({ message, excerpt }) => `${message}\n${excerpt}`);
    },
  );
}

test.each(PAGES)("%s: its YAML validates and its links lead somewhere", (page) => {
  expect([...faultsOfExamples(readFileSync(page, "utf8")), ...deadLinksIn(page)]).toEqual([]);
});

test("a wrong example is noticed, also as a fragment or within a list", () => {
  expect(faultsOfExamples("```yaml\nsteps: [{ id: a, run: ls, depends: b }]\n```")).toHaveLength(1);
  expect(faultsOfExamples("- So:\n\n  ```yml\n  llm: { modle: x }\n  ```")).toEqual([
    expect.stringContaining("modle"),
  ]);
  expect(() => faultsOfExamples("```yaml\nturns: [{ txet: hi }]\n```")).toThrow("txet");
});

test("the generated tables match the schema and the commands", () => {
  expect([...stalePages().keys()], "These pages are stale. Run `npm run docs` and commit them").toEqual([]);
});

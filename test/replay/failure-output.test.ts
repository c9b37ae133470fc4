import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { outcomes } from "../agent/support.ts";
import { Project } from "../support/project.ts";

function failingTools(): Project {
  const project = new Project({ count: "3" }, { TOKEN: "hunter2-hunter2" });
  cpSync(new URL("./fixtures/failures", import.meta.url), project.dir, { recursive: true });
  return project;
}

test("a failure has the end of its stdout, masked and once, and a replay compares it", async () => {
  const project = failingTools();
  const { runId } = await project.start();
  const [tests, nested, merged, partial, tight, child] = await outcomes(project);
  expect(tests).toMatch(/End of stdout:\n….*\n2000\n3 failed with \*{7}\nEnd of stderr:\ndeprecated$/s);
  expect(tests?.length).toBeLessThan(2200);
  for (const result of [nested, child]) expect(result).toContain("\n2000\n3 failed with *******");
  for (const result of [merged, partial]) expect(result?.match(/unused import/g)).toHaveLength(1);
  expect(tight).toMatch(/over the limit of 300 bytes.*\n600$/s);

  expect((await project.run("replay", "-r", runId)).code).toBe(0);
  project.write("count", "4");
  expect(await project.run("replay", "-r", runId)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("3 different"),
  });
});

test("a recording from before failures had stdout still matches, until its stderr changes", async () => {
  const project = failingTools();
  expect(await project.run("replay", "recorded-by-0.1.0.json")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("7 same"),
  });
  project.write("main.yaml", project.read("main.yaml").replace("deprecated", "removed"));
  expect((await project.run("replay", "recorded-by-0.1.0.json")).code).toBe(1);
});

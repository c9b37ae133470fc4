import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { agentProject, TIMES } from "../chat/support.ts";
import { Project } from "../support/project.ts";
import { needsProgram, openTerminal } from "../support/terminal.ts";

test("a terminal shows a running call and its log, then replaces them with the result", async (context) => {
  needsProgram(context, "tmux");
  const slow =
    "name: slow\nsteps:\n  - {id: toil, run: 'echo halfway; until test -e go; do sleep 0.05; done'}\n";
  const { project } = await agentProject(
    [{ calls: [{ name: "slow", arguments: {} }] }, { text: "All done." }],
    [slow],
  );
  const terminal = openTerminal(project, "start", "main.yaml");
  await terminal.shows(/● ask running.*\n {2}● slow \{\}\n {2}● slow\/toil running.*\n {4}halfway/);
  project.write("go", "");
  const screen = await terminal.shows(/exit code 0/);
  expect(screen).toMatch(/✓ slow \{\}.*→ slow completed successfully.*✓ ask succeeded.*\nAll done\./s);
  expect(screen).not.toMatch(/running|halfway/);
});

test("a terminal shows a reply while it streams, and Ctrl-C stops it", async (context) => {
  needsProgram(context, "tmux");
  const { project } = await agentProject([{ text: "The first words", cut: "stall" }]);
  const terminal = openTerminal(project, "start", "main.yaml");
  await terminal.shows(/● ask running.*\n {2}The first words/);
  terminal.press("C-c");
  expect(await terminal.shows(/exit code 1/)).toMatch(/■ ask aborted.*The run was stopped/s);
});

test("a terminal keeps every ended step, and what was written while the run was suspended", async (context) => {
  needsProgram(context, "tmux");
  const many = Array.from({ length: 100 }, (_, index) => `{ id: s${index}, action: noop, depends: hold }`);
  const hold = "{ id: hold, run: 'echo $PPID > pid; echo held; until test -e go; do sleep 0.05; done' }";
  const project = new Project({ "main.yaml": `type: graph\nsteps: [${[hold, ...many].join(", ")}]` });
  const terminal = openTerminal(project, "start", "main.yaml");
  await terminal.shows(/held/);
  const pid = Number(project.read("pid"));
  process.kill(pid, "SIGSTOP");
  writeFileSync(terminal.tmux("display", "-p", "#{pane_tty}").trim(), "typed meanwhile\n");
  await terminal.shows(/typed meanwhile/).finally(() => process.kill(pid, "SIGCONT"));
  project.write("go", "");
  const screen = await terminal.shows(/exit code 0/);
  expect(screen).toContain("typed meanwhile");
  expect(screen.match(/✓ s\d+ succeeded/g)).toHaveLength(100);
});

test("a pipe gets one plain line for each event, on stderr", async () => {
  const { project } = await agentProject([{ calls: [TIMES] }, { text: "It is 323." }]);
  const { stdout, stderr } = await project.run("start", "main.yaml", "--run-id", "one");
  expect(stdout).toBe("It is 323.\n");
  expect(stderr.split("\n").filter((line) => line.startsWith("main"))).toEqual([
    "main: run one started",
    "main/ask: started",
    "main/ask: asking test (local)",
    'main/ask: calls calculator {"operation":"times","a":"17","b":19}',
    'main/ask: call succeeded: {"RESULT":"323"}',
    "main/ask: succeeded",
    expect.stringMatching(/^main: run succeeded after \d/),
  ]);
});

test("a reader that closes its pipe does not end the run", async () => {
  const project = new Project({ "main.yaml": "steps: [echo one, seq 100000]" });
  const { child, result } = project.spawn("start", "main.yaml");
  const exited = new Promise((resolve) => child.once("exit", resolve));
  result.catch(() => {});
  child.stdout?.destroy();
  child.stderr?.destroy();
  expect(await exited).toBe(0);
  expect((await project.json("status")).status).toBe("succeeded");
});

import fc from "fast-check";
import stringWidth from "string-width";
import { expect, test } from "vitest";
import type { RunFile } from "../../src/history/run-files.ts";
import { Browser } from "../../src/tui/review/browser.ts";
import { FilePager, linesIn, plainRows } from "../../src/tui/review/file-pager.ts";
import { formatQuery, parseQuery, RunsPage } from "../../src/tui/review/runs-page.ts";
import { Style } from "../../src/tui/style.ts";
import type { Look } from "../../src/tui/terminal/text.ts";
import { Project } from "../support/project.ts";
import { needsProgram, openTerminal } from "../support/terminal.ts";
import { copyRun, NIGHT, openEngine, until } from "./support.ts";

const NEVER = (): AbortSignal => new AbortController().signal;

function plain(width: number): Look {
  return { style: new Style({} as NodeJS.WriteStream), coloured: false, width };
}

/** The browser without a terminal. After every key, each size must be filled and not overrun. */
async function browse(project: Project) {
  const engine = await openEngine(project);
  const browser = new Browser(await RunsPage.open(engine.history, {}));
  const draw = async (): Promise<string> => {
    let lines: string[] = [];
    for (const [width, height] of [
      [12, 3],
      [40, 12],
      [110, 30],
    ] as const) {
      lines = await browser.draw(plain(width), height);
      expect(lines).toHaveLength(height);
      expect(lines.filter((line) => stringWidth(line) > width || /\p{Cc}/u.test(line))).toEqual([]);
    }
    return lines.join("\n");
  };
  const press = async (...keys: string[]): Promise<string> => {
    for (const key of keys) {
      await browser.press(
        key.length === 1 || key.startsWith("'")
          ? { name: "text", text: key.replace(/^'/, "") }
          : { name: key },
        NEVER,
      );
      await browser.draw(plain(110), 30);
    }
    return draw();
  };
  return { engine, press };
}

test("review follows a live run on a terminal, survives a resize, and gives the terminal back", async (context) => {
  needsProgram(context, "tmux");
  const project = new Project({
    "main.yaml": `steps: [{ id: slow, run: 'echo early; ${until("go")}; echo late; ${until("end")}' }]`,
  });
  const terminal = openTerminal(project, "review");
  expect(await project.run("review")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("needs a terminal"),
  });
  await terminal.shows(/Nothing has run yet/);
  project.spawn("start", "main.yaml");
  await terminal.shows(/❯ ● +main +running/);
  terminal.press("Enter", "Enter");
  await terminal.shows(/Runs › main › logs of slow +following\n.*\nearly\n/);
  project.write("go", "");
  await terminal.shows(/early\nlate\n/);
  terminal.resize(36, 10);
  terminal.press("Escape");
  await terminal.shows(/^Runs › main +1 of 1\n(.*\n)+❯ ● step slow.*\n+─{36}\n/m);
  project.write("end", "");
  await terminal.shows(/❯ ✓ step slow/);
  terminal.press("q");
  expect((await terminal.shows(/exit code 0/)).trim()).toBe("exit code 0");
});

test("it leads from a run's cost to a failed tool's stderr, and back", async () => {
  const project = new Project(NIGHT);
  await project.run("start", "night", "-r", "one");
  const { press } = await browse(project);
  expect(await press()).toMatch(/❯ ✓ +night +succeeded +manual .* 84\.4k +\$0\.2580 +one +Check the disks/);
  const run = await press("enter");
  expect(run).toContain("84.0k tokens in, 400 out, $0.2580 · 3 turns, 3 calls (2 did not succeed)");
  expect(run).toContain("grew from 1.0k to 42.0k tokens, most (+40.0k) after turn 1 called lookup.");
  expect(run).toMatch(/turn 1 +Let me look\. +\S+s +1\.0k +100 +\$0\.0045\n +✓ lookup +{"word":"Zebra"}/);
  expect(await press("tab", "enter")).toMatch(
    /Looks a word up\n +- word: string, required\n +- depth: integer, default 2/,
  );
  expect(await press("escape", "$")).toMatch(/❯ +turn 3 .*\n +turn 2 +calls broken, lookup .*\n +turn 1 /);
  expect(await press("enter")).toMatch(/Tokens in +42000\n(.*\n)+ +All done\./);
  expect(await press("escape", "s")).toMatch(/broken +1 +1 +100%/);
  expect(await press("escape", "$", "e", "enter")).toMatch(
    /broken +✗ failed\n(.*\n)+ +Error\n(.*\n)+ +disk on fire/,
  );
  expect(await press("enter")).toMatch(/call broken › broken .*\n(.*\n)+❯ ✗ step boom +2 attempts/);
  expect(await press("enter")).toMatch(/\[stderr .*attempt 2 of 2.*\ndisk on fire\n/);
  expect(await press("[", "tab")).toMatch(/\[stdout .*attempt 1 of 2\nsmoke\n/);
  expect(await press("?")).toContain("Everywhere");
  expect(await press("?", "left", "left", "left")).toMatch(/❯ +✗ broken/);
  expect(await press("j", "l")).toContain("This call ran no step");
  expect(await press("/", "'ZEBRA", "enter", "l")).toContain("\nfound Zebra\n");
});

test("it filters and pages through many runs, chats and outside calls among them", async () => {
  const project = new Project(NIGHT);
  await project.run("start", "night", "-r", "one");
  await copyRun(project, "one", 450);
  await project.run("chat", "--provider", "scripted", "--model", "dags/free.turns", "-p", "Write me a DAG");
  const { engine, press } = await browse(project);
  const tool = engine.library.open(project.path("dags/night.yaml"));
  await engine.startCall(
    undefined,
    { name: "absent", argumentText: '{"a":1}', caller: "mcp", offered: [tool] },
    {},
  );
  expect(await press("c")).toMatch(
    /1 of 200\+\n.*\n❯ ✗ .* mcp .*\n +✓ +dagwright-chat .* chat .* unknown .*Write me/,
  );
  expect(await press("enter")).toMatch(/Call from mcp.*\n +✗ absent +{"a":1}/);
  expect(await press("escape", "j", "enter")).toMatch(
    /price unknown(.*\n)+ +user +Write me a DAG\n +turn 1 +Hi/,
  );
  expect(await press("escape", "G")).toMatch(/453 of 453\n(.*\n)+❯ .* one /);
  expect(await press("/", "'status:done", "enter")).toMatch(/The statuses are(.*\n)+Filter: status:done/);
  expect(await press("ctrl+u", "'dag:broken on fire", "enter")).toContain("No run matches");
  expect(await press("a", "enter", "p")).toMatch(/Runs › broken › night(.*\n)+❯ +✗ broken/);
  await engine.remove(await engine.history.state("one"));
  expect(await press("escape")).toContain("has been deleted");
  expect(await press("escape", "c", "s")).toMatch(/1 of 1\n +Filter: status:failed/);
});

test("an agent DAG's call leads to the attempt that it ran, in a conversation of 500 turns", async () => {
  const call = "  - tool_calls: [{ name: count, arguments: {} }]\n";
  const unknown = (turn: number): string =>
    `  - { text: thought ${turn}, tool_calls: [{ name: none, arguments: {} }], usage: { input: ${(turn - 2) * 10}, output: 1 } }\n`;
  const project = new Project({
    "main.yaml": `
      type: agent
      tasks: [{ name: all, description: Count. }]
      llm: { provider: scripted, model: turns.yaml, max_tool_iterations: 600 }
      steps: [{ id: count, run: 'echo >> n; echo count $(wc -l < n)' }]
    `,
    "turns.yaml": `turns:\n${call}${call}${Array.from({ length: 497 }, (_, at) => unknown(at + 3)).join("")}  - tool_calls: [{ name: set_task_status, arguments: { task: all, status: completed, reason: Counted } }]`,
  });
  expect((await project.start()).error).toBeNull();
  const { press } = await browse(project);
  expect(await press("enter", "G")).toMatch(
    /500 turns.*\n.*5\.0k tokens, a little with each turn(.*\n)+ +turn 500 +calls set_task_status.*\n❯ +✓ set_task_status/,
  );
  expect(await press("/", "'thought 250", "enter")).toMatch(/❯ +turn 250 /);
  expect(await press("g", "/", "'turn 1", "enter", "j", "enter", "enter")).toMatch(
    /attempt 1 of 2\ncount 1\n/,
  );
});

function fileOf(bytes: Buffer): RunFile & { bytesRead: number } {
  return {
    name: "log",
    bytesRead: 0,
    size: async () => bytes.length,
    async *read(range) {
      const piece = bytes.subarray(range?.start, range?.end);
      this.bytesRead += piece.length;
      yield piece;
    },
  };
}

test("a 100 MB log, of lines or of one line, is paged by reading only what is shown", async () => {
  for (const filler of ["123456789\n", "x"]) {
    const bytes = Buffer.alloc(100_000_000, filler);
    bytes.write("start\n");
    bytes.write("Änd", bytes.length - 4);
    bytes.write("Nëedle", 3 * 2 ** 20 - 2);
    const file = fileOf(bytes);
    const pager = new FilePager(file, ({ text }, { width }) => plainRows(text, width, "anywhere"), true);
    const shown = async (...keys: string[]): Promise<string> => {
      for (const key of keys) await pager.press(key, NEVER);
      return (await pager.draw(plain(80), 20)).lines.join("");
    };
    const end = await shown();
    expect(end).toMatch(/Änd$/);
    expect(await shown("pageup", "up")).not.toContain("Änd");
    expect([await shown("down", "pagedown"), pager.isAtEnd]).toEqual([end, true]);
    expect(await shown("g")).toMatch(/^start/);
    expect(file.bytesRead).toBeLessThan(1_000_000);
    expect(await pager.submit("nËEDLE", NEVER)).toBeUndefined();
    expect(await shown()).toContain("Nëedle");
    expect(await pager.submit("absent", () => AbortSignal.abort())).toBe("The search was stopped.");
  }
});

test("a file has the same lines wherever it is read from, and none is lost", async () => {
  const stretch = fc.tuple(fc.constantFrom("a", "é", "語", "😀", "\n"), fc.oneof(fc.nat(3), fc.nat(9000)));
  const check = fc.asyncProperty(fc.array(stretch, { maxLength: 10 }), fc.nat(), async (stretches, seed) => {
    const text = stretches.map(([character, times]) => character.repeat(times)).join("");
    const size = Buffer.byteLength(text);
    const file = fileOf(Buffer.from(text));
    const [whole, from] = [await linesIn(file, 0, size), seed % (size + 1)];
    expect(whole.map((line) => line.text).join("")).toBe(text.replaceAll("\n", ""));
    expect([...(await linesIn(file, 0, from)), ...(await linesIn(file, from, size))]).toEqual(whole);
  });
  await fc.assert(check, { seed: 9, numRuns: Number(process.env.DAGWRIGHT_PROPERTY_RUNS ?? 60) });
});

test("a filter line reads back as it was written", () => {
  const query = { dag: 'my "agent"', from: "2026-03-01 22:00", status: "failed", text: "tool:x  http://a" };
  expect(parseQuery(formatQuery(query))).toEqual(query);
  expect(parseQuery("timed last:2h out error:5")).toEqual({ last: "2h", text: "timed out error:5" });
});

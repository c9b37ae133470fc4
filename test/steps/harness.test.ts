import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Project, stdoutOf, step } from "../support/project.ts";
import { installAgents, SEPARATOR } from "../support/stand-in-agent.ts";

const CALLS = {
  aider: "aider --message Fix. --model m",
  amp: "amp -x Fix. --model m",
  claude: "claude -p Fix. --model m",
  cline: "cline Fix. --model m",
  codex: "codex exec Fix. --model m --skip-git-repo-check",
  copilot: "copilot -p Fix. --model m",
  cursor: "cursor-agent -p Fix. --model m",
  deepseek: "dsh --profile headless --model m Fix.",
  droid: "droid exec Fix. --model m",
  gemini: "gemini -p Fix. --model m",
  goose: "goose run --text Fix. --model m",
  kiro: "kiro-cli chat --no-interactive Fix. --model m",
  opencode: "opencode run Fix. --model m",
  pi: "pi -p Fix. --model m",
  qwen: "qwen -p Fix. --model m",
};

test("every built-in agent is called in its own way", async () => {
  const steps = Object.keys(CALLS).map((provider) => ({
    id: provider,
    action: "harness.run",
    with: { provider, prompt: "Fix.", model: "m" },
  }));
  const project = new Project({ "main.yaml": JSON.stringify({ steps }) });
  installAgents(
    project,
    Object.values(CALLS).map((call) => call.split(" ")[0] ?? ""),
  );
  const run = await project.start();
  expect(Object.keys(CALLS).map((id) => stdoutOf(run, id).split(SEPARATOR))).toEqual(
    Object.values(CALLS).map((call) => [...call.split(" "), ""]),
  );
});

test("options become flags, over the workflow's defaults", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      env: { DIR: my src, EMPTY: "" }
      harness: { provider: claude, max_turns: 9, bare: true }
      steps:
        - id: flags
          action: harness.run
          with: { prompt: "- a list", stdin: "in \${DIR}", max-turns: 3, bare: false, add_dir: ["\${DIR}", b], note: "\${EMPTY}", version: 1.10 }
        - { id: old, type: harness, command: Fix., script: text }
    `,
  });
  installAgents(project, ["claude"]);
  const run = await project.start();
  const seen = (id: string) => stdoutOf(run, id).replaceAll(SEPARATOR, "|");
  expect(["flags", "old"].map(seen)).toEqual([
    "claude|-p| - a list|--add-dir|my src|--add-dir|b|--max-turns|3|--version|1.10|in my src",
    "claude|-p|Fix.|--bare|--max-turns|9|text",
  ]);
});

test("a program of one's own is called as its harness says", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      harness: { provider: claude, max_turns: 9, bare: true }
      harnesses:
        flagged: { binary: own, prefix_args: [go], prompt_mode: flag, prompt_flag: -q, prompt_position: after_flags, flag_style: single_dash, option_flags: { max_turns: -n } }
        piped: { binary: ./bin/own, prompt_mode: stdin }
      steps:
        - { id: flagged, action: harness.run, with: { provider: flagged, prompt: Fix. } }
        - { id: piped, action: harness.run, with: { provider: piped, prompt: Fix., stdin: text } }
    `,
  });
  installAgents(project, ["own"]);
  const run = await project.start();
  const seen = (id: string) => stdoutOf(run, id).replaceAll(SEPARATOR, "|");
  expect(["flagged", "piped"].map(seen)).toEqual([
    "own|go|-bare|-n|9|-q|Fix.|",
    "own|--bare|--max-turns|9|Fix.\n\ntext",
  ]);
});

test("fallbacks are tried in order, but not after a timeout or with an unknown agent", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      harness: { provider: claude, max_turns: 9, bare: true }
      steps:
        - id: falls
          action: harness.run
          output: ANSWER
          with:
            prompt: Fix.
            fail: true
            fallback: [{ provider: qwen }, { provider: codex, skip_git_repo_check: false }, { provider: claude }]
        - { id: exhausted, action: harness.run, with: { provider: qwen, prompt: Fix., fallback: [{ provider: codex, fail: true }] } }
        - { id: slow, action: harness.run, timeout_sec: 1, with: { prompt: Fix., hang: true, fallback: [{ provider: codex }] } }
        - { id: unknown, action: harness.run, with: { prompt: Fix., fallback: [{ provider: clod }] } }
    `,
  });
  installAgents(project, ["claude", "codex"]);
  const run = await project.start();
  const seen = (id: string) => stdoutOf(run, id).replaceAll(SEPARATOR, "|");
  expect(["falls", "unknown"].map(seen)).toEqual(["codex|exec|Fix.|", ""]);
  expect(run.outputs.ANSWER).toBe(stdoutOf(run, "falls"));
  expect(readFileSync(step(run, "falls").stderrFile ?? "", "utf8")).toMatch(
    /^out of credit\nclaude failed, so qwen is tried: exited with code 3\nqwen failed, so codex .*not found/,
  );
  expect(["exhausted", "slow"].map((id) => step(run, id).exitCode)).toEqual([3, 124]);
  expect(seen("slow")).not.toContain("codex");
  expect(step(run, "unknown").error).toContain('"clod" is not a known coding agent');
});

test("an agent that reads no piped input gets it in its prompt, if an argument can hold both", async () => {
  const harness = (id: string, options: object) => ({
    id,
    action: "harness.run",
    with: { prompt: "Fix.", stdin: "--the diff", ...options },
  });
  const long = "x".repeat(128 * 1024);
  const steps = [
    ...Object.keys(CALLS).map((provider) => harness(provider, { provider })),
    harness("dashed", { provider: "aider", prompt: "- a list" }),
    harness("long", { provider: "aider", stdin: long }),
    harness("falls", {
      provider: "aider",
      stdin: long,
      fallback: [{ provider: "claude" }, { provider: "goose" }],
    }),
  ];
  const project = new Project({ "main.yaml": JSON.stringify({ type: "graph", steps }) });
  installAgents(
    project,
    Object.values(CALLS).map((call) => call.split(" ")[0] ?? ""),
  );
  const run = await project.start();
  const seen = (id: string) => stdoutOf(run, id).split(SEPARATOR);
  for (const id of Object.keys(CALLS)) {
    const isInPrompt = ["aider", "copilot", "cursor", "deepseek", "goose", "kiro"].includes(id);
    expect(seen(id), id).toContain(isInPrompt ? "Fix.\n\n--the diff" : "Fix.");
    expect(seen(id).at(-1), id).toBe(isInPrompt ? "" : "--the diff");
  }
  expect(seen("dashed")).toContain(" - a list\n\n--the diff");
  expect(step(run, "long").error).toMatch(/^aider gets with.stdin in its prompt.*128 KiB.*to a file/);
  expect(seen("falls")).toEqual(["claude", "-p", "Fix.", long]);
});

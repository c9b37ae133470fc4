import { onTestFinished } from "vitest";
import { resolveSettings } from "../../src/config/settings.ts";
import { Engine } from "../../src/engine/engine.ts";
import { SqliteStore } from "../../src/store/sqlite/sqlite-store.ts";
import { dedent, type Project } from "../support/project.ts";

/** An agent with a priced model, one tool that works and one that fails twice. */
export const NIGHT: Record<string, string> = {
  "dags/night.yaml": dedent(`
    type: graph
    steps:
      - id: ask
        action: chat.completion
        with:
          provider: scripted
          model: night.turns
          price: { input: 3, output: 15 }
          tools: [lookup, broken]
          prompt: Check the disks.
    ---
    name: lookup
    description: Looks a word up
    type: graph
    params:
      - { name: word, type: string, required: true }
      - { name: depth, type: integer, default: 2 }
    steps:
      - { id: look, run: 'echo "found $word"', output: FOUND }
    ---
    name: broken
    type: graph
    steps:
      - id: boom
        run: printf '\\033]0;title\\007\\033[31mdisk on fire\\n' >&2; echo smoke; exit 3
        retry_policy: { limit: 1, interval_sec: 0 }
  `),
  "dags/night.turns": `
    turns:
      - text: Let me look.
        tool_calls: [{ name: lookup, arguments: { word: Zebra } }]
        usage: { input: 1000, output: 100 }
      - tool_calls: [{ name: broken, arguments: {} }, { name: lookup, arguments: " =1+1" }]
        usage: { input: 41000, output: 100 }
      - { text: All done., usage: { input: 42000, output: 200 } }
  `,
  "dags/free.yaml": `
    type: graph
    steps:
      - { id: ask, action: chat.completion, with: { provider: scripted, model: free.turns, prompt: Hello } }
  `,
  "dags/free.turns": "turns: [{ text: Hi, usage: { input: 1500, output: 0 } }]",
};

/** A shell command that ends once the test has written that file. */
export function until(name: string): string {
  return `until [ -e ${name} ]; do sleep 0.05; done`;
}

/** The project's engine, in the test's own process. */
export async function openEngine(project: Project): Promise<Engine> {
  const engine = await Engine.open(resolveSettings({}, project.env));
  onTestFinished(() => engine.close());
  return engine;
}

/** Adds `copy-1` and so on to the store, since running hundreds would take minutes. */
export async function copyRun(project: Project, runId: string, copies: number): Promise<void> {
  const store = new SqliteStore(project.home, {});
  try {
    const entries = await store.read(runId);
    for (let copy = 1; copy <= copies; copy++) {
      const rootRunId = `copy-${copy}`;
      await store.append(
        rootRunId,
        0,
        entries.map((entry) => (entry.type === "run.started" ? { ...entry, rootRunId } : entry)),
      );
    }
  } finally {
    await store.close();
  }
}

/** How a coding agent is called. Most of its fields are those of an entry under `harnesses`. */
export interface Program {
  readonly binary: string;
  readonly prefixArgs: readonly string[];
  readonly promptMode: "arg" | "flag" | "stdin";
  readonly promptFlag?: string;
  readonly promptLast?: boolean;
  readonly singleDash?: boolean;
  readonly optionFlags?: ReadonlyMap<string, string>;
  /** It is not known to read piped input beside a prompt argument, so `stdin` goes in the prompt. */
  readonly ignoresStdin?: boolean;
  /** Flags that are on unless the step sets them to false. */
  readonly defaultFlags?: readonly string[];
}

function taking(binary: string, ...prefixArgs: string[]): Program {
  return { binary, prefixArgs, promptMode: "arg" };
}

/** Each runs one prompt without a terminal. None is told to skip its permission checks: that is the author's choice. */
export const BUILT_IN: ReadonlyMap<string, Program> = new Map([
  ["aider", { ...taking("aider", "--message"), ignoresStdin: true }],
  ["amp", taking("amp", "-x")],
  ["claude", taking("claude", "-p")],
  ["cline", taking("cline")],
  ["codex", { ...taking("codex", "exec"), defaultFlags: ["skip-git-repo-check"] }],
  ["copilot", { ...taking("copilot", "-p"), ignoresStdin: true }],
  ["cursor", { ...taking("cursor-agent", "-p"), ignoresStdin: true }],
  ["deepseek", { ...taking("dsh", "--profile", "headless"), promptLast: true, ignoresStdin: true }],
  ["droid", taking("droid", "exec")],
  ["gemini", taking("gemini", "-p")],
  ["goose", { ...taking("goose", "run", "--text"), ignoresStdin: true }],
  ["kiro", { ...taking("kiro-cli", "chat", "--no-interactive"), ignoresStdin: true }],
  ["opencode", taking("opencode", "run")],
  ["pi", taking("pi", "-p")],
  ["qwen", taking("qwen", "-p")],
]);

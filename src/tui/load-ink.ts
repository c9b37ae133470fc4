// The only way in to the two front ends that draw with Ink, so that no other command loads Ink or React.

import type { TerminalChatOptions } from "../author/chat-types.ts";
import type { RunFilterText } from "../history/filters.ts";
import type { History } from "../history/history.ts";

/**
 * React picks its build from NODE_ENV as it loads. Ink draws nothing live under CI, even on a terminal, and
 * looks for a debugger under DEV.
 */
const WHILE_LOADING = { NODE_ENV: "production", CI: "false", CONTINUOUS_INTEGRATION: "false", DEV: "false" };

export async function loadTerminalChat(): Promise<(options: TerminalChatOptions) => Promise<void>> {
  return (await loadWithInk(() => import("./chat/app.ts"))).runTerminalChat;
}

export async function loadRunBrowser(): Promise<
  (history: History, query: RunFilterText, runId: string | undefined) => Promise<void>
> {
  return (await loadWithInk(() => import("./review/app.ts"))).runReview;
}

/** Loads a module that needs Ink and React, and leaves the environment as it was for the commands that run later. */
async function loadWithInk<Module>(load: () => Promise<Module>): Promise<Module> {
  const before = Object.keys(WHILE_LOADING).map((name) => [name, process.env[name]] as const);
  Object.assign(process.env, WHILE_LOADING);
  try {
    return await load();
  } finally {
    for (const [name, value] of before) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}

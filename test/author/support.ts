import type { ChatItem, TurnEnd } from "../../src/author/chat-types.ts";
import { KEYS, modelServer } from "../chat/support.ts";
import type { ServerTurn, TurnSource } from "../support/model-server.ts";
import { Project } from "../support/project.ts";

export interface Printed {
  id: string;
  status: TurnEnd;
  answer: string | null;
  items: ChatItem[];
}

export const DONE = { text: "Done." };

export function dag(command: string, rest = ""): string {
  return `${rest}type: graph\nsteps:\n  - id: only\n    run: ${command}\n`;
}

export function calling(...calls: [name: string, given?: object][]): ServerTurn {
  return { calls: calls.map(([name, given]) => ({ name, arguments: given })) };
}

/** Each call as "status: result". */
export function outcomes(items: readonly ChatItem[]): string[] {
  return items.flatMap((item) => (item.kind === "call" ? `${item.status}: ${item.result}` : []));
}

/** A project with a DAG folder, whose chats ask a mock. */
export async function chatProject(turns: TurnSource[], files: Record<string, string> = {}) {
  const server = await modelServer(turns);
  const project = new Project({ "dags/.keep": "", ...files }, KEYS);
  const flags = ["--provider", "local", "--model", "test", "--base-url", server.url];
  const chat = (...args: string[]) => project.json<Printed>("chat", ...flags, ...args);
  const sent = (request: number) =>
    server.requests.at(request)?.body.messages as { role: string; content: string }[];
  return { project, server, flags, chat, sent };
}

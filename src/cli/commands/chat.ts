import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import { loadTerminalChat } from "../../tui/chat/load.ts";
import { jsonOption } from "../arguments.ts";
import { type GlobalOptions, settingsOf } from "../context.ts";

interface Options extends GlobalOptions {
  readonly prompt?: string;
  readonly provider?: string;
  readonly model?: string;
  readonly baseUrl?: string;
  readonly tool?: string[];
  readonly yes?: boolean;
  readonly resume?: string | true;
  readonly json?: boolean;
}

export function addChatCommand(program: Command): void {
  program
    .command("chat")
    .description("write, check and debug DAGs with an agent")
    .option("-p, --prompt <text>", "send one message, print the answer and exit")
    .option("--provider <name>", "whom to ask, if not the config file's provider")
    .option("--model <name>", "the model to ask")
    .option("--base-url <url>", "the provider's address")
    .option(
      "--tool <dag>",
      "offer this DAG, or those that match a glob, as a tool; may be repeated",
      (tool, earlier: string[] = []) => [...earlier, tool],
    )
    .option("-y, --yes", "allow every call without asking")
    .option("--resume [id]", "go on with a chat (default: the latest)")
    .addOption(jsonOption())
    .action((_, command: Command) => runChat(command));
}

export function hasTerminal(): boolean {
  return Boolean(process.stdout.isTTY && process.stdin.isTTY) && process.env.TERM !== "dumb";
}

async function runChat(command: Command): Promise<void> {
  const options = command.optsWithGlobals<Options>();
  const { prompt, provider, model, baseUrl, resume, json = false, quiet = false } = options;
  if (prompt === undefined && (json || !hasTerminal())) {
    throw new UserError(
      `${json ? "With --json" : "Without a terminal"}, give a message with -p, as in: dagwright chat -p "List my DAGs"`,
    );
  }
  const chats = await (await import("../../author/open-chats.ts")).openChats(settingsOf(command), {
    workingDir: process.cwd(),
    model: { provider, model, baseUrl },
    tools: options.tool ?? [],
    attended: prompt === undefined,
    allowsAll: options.yes ?? false,
  });
  try {
    if (prompt === undefined) await (await loadTerminalChat())({ chats, resume });
    else await (await import("../print-chat.ts")).printChat(chats, { prompt, resume, json, quiet });
  } finally {
    await chats.close();
  }
}

import type { Chat, Chats } from "../../author/session.ts";
import { shortPath } from "../../author/short-path.ts";
import { didYouMean } from "../../base/nearest.ts";
import { UserError } from "../../base/user-error.ts";
import { formatTime } from "../format.ts";
import { chooseModel } from "./choose-model.ts";
import type { Asker } from "./dialog.ts";
import type { Choice } from "./draw/choices.ts";
import { drawDags, drawHelp, drawRuns, drawTools } from "./draw/pages.ts";
import { count } from "./draw/text.ts";
import type { Transcript } from "./transcript.ts";

export interface CommandContext extends Asker {
  readonly chats: Chats;
  readonly chat: Chat;
  readonly transcript: Transcript;
  /** Closes the chat in hand, and shows another under a heading. */
  switchTo(chat: Chat, heading: string): Promise<void>;
  quit(): void;
}

interface Command extends Choice {
  readonly argument?: string;
  readonly needsIdle?: boolean;
  run(context: CommandContext, argument: string): Promise<void> | void;
}

const RUNS_LISTED = 15;

export const COMMANDS: readonly Command[] = [
  {
    label: "/help",
    note: "List the commands and keys",
    run({ transcript }) {
      const entries = COMMANDS.map(({ label, argument, note }) => ({
        label: argument ? `${label} [${argument}]` : label,
        note,
      }));
      transcript.add((look) => drawHelp(entries, look));
    },
  },
  {
    label: "/model",
    argument: "name",
    note: "Choose the provider and model",
    needsIdle: true,
    run: changeModel,
  },
  {
    label: "/dags",
    note: "List the DAGs in the DAG folder",
    async run({ chat, transcript }) {
      const dags = await chat.dags();
      transcript.add((look) => drawDags(dags, look));
    },
  },
  {
    label: "/runs",
    note: "List the latest runs",
    async run({ chat, transcript }) {
      const runs = await chat.runs(RUNS_LISTED);
      transcript.add((look) => drawRuns(runs, look));
    },
  },
  {
    label: "/tools",
    note: "List the agent's tools",
    async run({ chat, transcript }) {
      const tools = await chat.tools();
      transcript.add((look) => drawTools(tools, look));
    },
  },
  { label: "/undo", note: "Revert the last save", needsIdle: true, run: ({ chat }) => chat.undo() },
  {
    label: "/compact",
    note: "Shorten what the model is sent",
    needsIdle: true,
    run: ({ chat }) => chat.compact(),
  },
  {
    label: "/clear",
    note: "Start a new chat; this one can be resumed",
    needsIdle: true,
    run: async (context) => context.switchTo(await context.chats.open(), "New chat"),
  },
  { label: "/resume", argument: "id", note: "Reopen an earlier chat", needsIdle: true, run: resume },
  {
    label: "/export",
    argument: "file",
    note: "Write this chat to a Markdown file",
    async run({ chat, chats, transcript }, file) {
      const path = await chat.exportMarkdown(file || undefined);
      transcript.say("info", `Exported to ${shortPath(path, chats.workingDir)}`);
    },
  },
  { label: "/tour", note: "Watch a scripted chat, which needs no model", needsIdle: true, run: startTour },
  { label: "/quit", note: "Leave", run: (context) => context.quit() },
];

/** A message that starts with a path, such as /var/log, is no command. */
export function isCommand(message: string): boolean {
  return /^\/[a-z]+(\s|$)/.test(message);
}

export async function runCommand(context: CommandContext, message: string): Promise<void> {
  const [typed = ""] = message.split(/\s/, 1);
  const command = COMMANDS.find(({ label }) => label === (typed === "/exit" ? "/quit" : typed));
  if (command === undefined) {
    const labels = COMMANDS.map(({ label }) => label);
    throw new UserError(
      `${typed} is not a command.${didYouMean(typed, labels) || " See /help."} To send it as a message, put a space before it.`,
    );
  }
  if (command.needsIdle && context.chat.view.busy)
    throw new UserError(`${typed} has to wait until the agent is done. Esc interrupts it.`);
  await command.run(context, message.slice(typed.length).trim());
}

async function changeModel(context: CommandContext, argument: string): Promise<void> {
  const outcome = await chooseModel(context, argument);
  if (outcome === "tour") await startTour(context);
  else if (outcome === "chosen" && context.chat.view.tour)
    await context.switchTo(await context.chats.open(), "New chat");
}

async function startTour(context: CommandContext): Promise<void> {
  await context.switchTo(await context.chats.tour(), "Tour");
  context.transcript.say(
    "info",
    "The model's part is scripted, but the tools are real, and work in a folder that is removed afterwards. Press Enter to send each message.",
  );
}

async function resume(context: CommandContext, typedId: string): Promise<void> {
  const { chats, chat } = context;
  const pick = async (): Promise<string | undefined> => {
    const choices = (await chats.list())
      .filter(({ id }) => id !== chat.view.id)
      .map(({ id, title, updatedAt, messages }) => ({
        id,
        label: title,
        note: `${formatTime(updatedAt).slice(5, 16)} · ${count(messages, "message")}`,
      }));
    if (choices.length === 0) throw new UserError("There is no other chat to resume.");
    return (await context.pick("Resume a chat", choices))?.id;
  };
  const id = typedId || (await pick());
  if (id === undefined) return;
  if (chat.view.id?.startsWith(id)) throw new UserError("That chat is the one that is open.");
  await context.switchTo(await chats.resume(id), "Resumed chat");
}

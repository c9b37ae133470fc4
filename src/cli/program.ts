import { Command } from "commander";
import { addAnswerCommands } from "./commands/answer.ts";
import { addCallsCommand } from "./commands/calls.ts";
import { addChatCommand, hasTerminal } from "./commands/chat.ts";
import { addConfigCommand } from "./commands/config.ts";
import { addDemoCommand } from "./commands/demo.ts";
import { addDoctorCommand } from "./commands/doctor.ts";
import { addDryCommand } from "./commands/dry.ts";
import { addExampleCommand } from "./commands/example.ts";
import { addExecCommand } from "./commands/exec.ts";
import { addExportCommand } from "./commands/export.ts";
import { addHistoryCommand, addPsCommand } from "./commands/history.ts";
import { addLogsCommand } from "./commands/logs.ts";
import { addLsCommand } from "./commands/ls.ts";
import { addMcpCommand } from "./commands/mcp.ts";
import { addMigrateCommand } from "./commands/migrate.ts";
import { addQueueCommands } from "./commands/queue.ts";
import { addReplayCommand } from "./commands/replay.ts";
import { addRestartCommand, addRetryCommand } from "./commands/retry.ts";
import { addReviewCommand } from "./commands/review.ts";
import { addRmCommand } from "./commands/rm.ts";
import { addSchedulerCommand } from "./commands/scheduler.ts";
import { addSchemaCommand } from "./commands/schema.ts";
import { addServerCommands } from "./commands/server.ts";
import { addSkillsCommand } from "./commands/skills.ts";
import { addStartCommand } from "./commands/start.ts";
import { addStatusCommand } from "./commands/status.ts";
import { addStopCommand } from "./commands/stop.ts";
import { addToolsCommand } from "./commands/tools.ts";
import { addTranscriptCommand } from "./commands/transcript.ts";
import { addValidateCommand } from "./commands/validate.ts";
import { addVersionCommand, VERSION } from "./commands/version.ts";
import { addWebhookCommand } from "./commands/webhook.ts";
import { addWorkerCommands } from "./commands/worker.ts";

const GROUPS: Readonly<Record<string, readonly ((program: Command) => void)[]>> = {
  "Run:": [
    addDemoCommand,
    addStartCommand,
    addExecCommand,
    addStopCommand,
    addRetryCommand,
    addRestartCommand,
    addAnswerCommands,
    addMcpCommand,
  ],
  "Review:": [
    addReviewCommand,
    addStatusCommand,
    addHistoryCommand,
    addPsCommand,
    addCallsCommand,
    addTranscriptCommand,
    addLogsCommand,
    addExportCommand,
    addReplayCommand,
    addRmCommand,
  ],
  "Operate:": [
    addServerCommands,
    addSchedulerCommand,
    addWorkerCommands,
    addQueueCommands,
    addWebhookCommand,
  ],
  "Write:": [
    addChatCommand,
    addValidateCommand,
    addDryCommand,
    addLsCommand,
    addToolsCommand,
    addSchemaCommand,
    addExampleCommand,
    addMigrateCommand,
  ],
  "Set up:": [addConfigCommand, addDoctorCommand, addSkillsCommand, addVersionCommand],
};

const FIRST_STEPS = `
To begin:
  dagwright demo                        watch an agent at work; needs no key
  dagwright example hello > hello.yaml  get a workflow to edit
  dagwright start hello.yaml            run it
  dagwright help start                  see a command's arguments and flags`;

/** The name alone, which leaves most descriptions room on one line. */
function subcommandTerm(command: Command): string {
  return command.name();
}

export function createProgram(): Command {
  const program = new Command("dagwright")
    .description("Runs workflows, and AI agents whose tools are workflows.")
    .version(VERSION)
    .option("--home <folder>", "where runs are kept")
    .option("--dags <folder>", "where DAGs are looked up by name")
    .option("-c, --config <file>", "the config file")
    .option("--dagu-home <folder>", "read DAGs and base.yaml from a Dagu home, which is never written")
    .option("-q, --quiet", "show no progress")
    .configureHelp({ showGlobalOptions: true, subcommandTerm })
    .addHelpText("after", FIRST_STEPS);
  for (const [heading, commands] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of commands) add(program);
  }
  return program.helpCommand(true);
}

/** On a terminal, a command line that names no command opens the chat. Anywhere else it prints the help. */
export function withDefaultCommand(words: readonly string[]): readonly string[] {
  if (/^\w/.test(words[0] ?? "") || !hasTerminal()) return words;
  const { operands, unknown } = createProgram().parseOptions([...words]);
  return operands.length + unknown.length === 0 ? ["chat", ...words] : words;
}

import type { Command } from "commander";
import { jsonOption } from "../arguments.ts";
import { settingsOf } from "../context.ts";

import type { DoctorOptions } from "../run-doctor.ts";

export function addDoctorCommand(program: Command): void {
  program
    .command("doctor")
    .description("try a model on replies, tool calls and structured answers, and say what to set")
    .option("--provider <name>", "whom to ask, if not the config file's provider")
    .option("--model <name>", "the model to try")
    .option("--base-url <url>", "the provider's address")
    .addOption(jsonOption())
    .action(async (options: DoctorOptions, command: Command) =>
      (await import("../run-doctor.ts")).runDoctor(settingsOf(command), options),
    );
}

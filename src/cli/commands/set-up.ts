import { join } from "node:path";
import type { Command } from "commander";
import manifest from "../../../package.json" with { type: "json" };
import { oneLine } from "../../base/display-text.ts";
import { PROVIDER_KEY_VARIABLES } from "../../llm/providers.ts";
import { describeDsn, parseDsn, STORE_VARIABLE } from "../../store/postgres/dsn.ts";
import { jsonOption } from "../arguments.ts";
import { settingsOf } from "../context.ts";
import { note, print, printJson } from "../output.ts";
import type { DoctorOptions } from "../run-doctor.ts";

export function addConfigCommand(program: Command): void {
  program
    .command("config")
    .description("show the folders and settings in force")
    .addOption(jsonOption())
    .action(({ json }: { json?: boolean }, command: Command) => {
      const settings = settingsOf(command);
      const { home, dagsFolder, configFile, baseConfigFile, databaseUrl, durable, timezone, llm, variables } =
        settings;
      const database = databaseUrl && parseDsn(databaseUrl, STORE_VARIABLE, (name) => variables[name]);
      const facts = {
        home,
        dagsDir: dagsFolder,
        configFile,
        baseConfig: baseConfigFile ?? null,
        store: database ? describeDsn(database) : join(home, "journal.db"),
        runsDir: join(home, "runs"),
        durable,
        executionMode: settings.executionMode,
        tz: timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone,
        provider: llm?.provider ?? null,
        model: llm?.model ?? null,
        providerKeysSet: PROVIDER_KEY_VARIABLES.filter((name) => variables[name]),
      };
      if (json) return printJson(facts);
      for (const [name, value] of Object.entries(facts))
        print(`${name.padEnd(17)}${oneLine(String(value ?? ""), 1000) || "none"}`);
    });
}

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

export function addSkillsCommand(program: Command): void {
  program
    .command("skills")
    .description("teach another coding agent to write workflows")
    .command("install")
    .description("copy the DAG-authoring skill, with its references, for another coding agent")
    .argument("<dir>", "the agent's folder of skills, such as .claude/skills")
    .option("-f, --force", "also replace files that you have changed")
    .addOption(jsonOption())
    .action(async (dir: string, { force, json }: { force?: boolean; json?: boolean }) => {
      const { installSkills } = await import("../../author/install-skills.ts");
      const installation = await installSkills(dir, { force });
      if (json) return printJson(installation);
      const { folder, written, kept, removed } = installation;
      if (written.length + removed.length > 0) note(`Installed the skill in ${folder}.`);
      else note(`Nothing to update in ${folder}.`);
      for (const name of kept) note(`Kept your changes to ${name}. Add --force to replace them.`);
    });
}

export const VERSION: string = manifest.version;

export function addVersionCommand(program: Command): void {
  program
    .command("version")
    .description("print dagwright's version")
    .addOption(jsonOption())
    .action(({ json }: { json?: boolean }) =>
      json ? printJson({ version: VERSION, node: process.version }) : print(VERSION),
    );
}

import { join } from "node:path";
import type { Command } from "commander";
import { oneLine } from "../../base/terminal-text.ts";
import { PROVIDER_KEY_VARIABLES } from "../../llm/providers.ts";
import { describeDsn, parseDsn, STORE_VARIABLE } from "../../store/postgres/dsn.ts";
import { jsonOption } from "../arguments.ts";
import { settingsOf } from "../context.ts";
import { print, printJson } from "../output.ts";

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

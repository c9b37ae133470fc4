import type { Command } from "commander";
import { resolveSettings, type SettingOverrides, type Settings } from "../config/settings.ts";
import { Library } from "../dag-library/library.ts";
import type { Engine } from "../engine/engine.ts";
import { note } from "./output.ts";

export interface GlobalOptions extends SettingOverrides {
  readonly quiet?: boolean;
}

export function settingsOf(command: Command): Settings {
  const settings = resolveSettings(command.optsWithGlobals<GlobalOptions>(), process.env);
  for (const warning of settings.warnings) note(`warning: ${warning}`);
  return settings;
}

/** For commands that only read workflow files, and so leave the home untouched. */
export function libraryOf(command: Command): Library {
  const { dagsFolder, baseConfigFile } = settingsOf(command);
  return new Library(dagsFolder, baseConfigFile);
}

export async function withEngine(settings: Settings, work: (engine: Engine) => Promise<void>): Promise<void> {
  const engine = await (await import("../engine/engine.ts")).Engine.open(settings, (text) =>
    note(`warning: ${text}`),
  );
  try {
    await work(engine);
  } finally {
    await engine.close();
  }
}

import { resolve } from "node:path";
import type { Command } from "commander";
import { resolveSettings, type SettingOverrides, type Settings } from "../config/settings.ts";
import { formatDiagnostic } from "../dag/diagnostic.ts";
import { dagFilesIn, isFolder } from "../dag-library/dag-files.ts";
import { DagLibrary, renamed } from "../dag-library/library.ts";
import type { Engine } from "../engine/engine.ts";
import type { LoadedDag } from "../runtime/host.ts";
import type { NewRun } from "../runtime/new-run.ts";
import { givenParams } from "./arguments.ts";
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
export function libraryOf(command: Command): DagLibrary {
  const { dagsFolder, baseConfigFile } = settingsOf(command);
  return new DagLibrary(dagsFolder, baseConfigFile);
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

/** The workflow files that an argument means: a folder's, or one file, or by default the DAG folder's. */
export function filesNamed(library: DagLibrary, argument: string | undefined): string[] {
  if (argument === undefined) return dagFilesIn(library.folder);
  return isFolder(argument) ? dagFilesIn(resolve(argument)) : [library.locate(argument)];
}

export interface NewRunOptions {
  readonly params?: string;
  readonly name?: string;
  readonly runId?: string;
  readonly labels?: string[];
  readonly tags?: string[];
}

/** The run that the arguments of `start` or `enqueue` ask for. */
export function newRunOf(
  library: DagLibrary,
  dag: string,
  words: readonly string[],
  options: NewRunOptions,
): Omit<NewRun, "trigger"> {
  return {
    loaded: openForRun(library, dag, options.name),
    params: givenParams(options.params, words),
    runId: options.runId,
    labels: options.labels ?? options.tags,
  };
}

/** Loads the DAG that an argument names, showing its warnings, under another name if one is given. */
export function openForRun(library: DagLibrary, argument: string, name: string | undefined): LoadedDag {
  const path = library.locate(argument);
  const loaded = library.open(path);
  for (const warning of library.check(path).diagnostics) note(formatDiagnostic(warning));
  return renamed(loaded, name);
}

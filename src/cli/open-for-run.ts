import { formatDiagnostic } from "../dag/diagnostic.ts";
import { type Library, renamed } from "../dag-library/library.ts";
import type { LoadedDag } from "../runtime/host.ts";
import type { NewRun } from "../runtime/new-run.ts";
import { givenParams } from "./arguments.ts";
import { note } from "./output.ts";

export interface NewRunOptions {
  readonly params?: string;
  readonly name?: string;
  readonly runId?: string;
  readonly labels?: string[];
  readonly tags?: string[];
}

/** The run that the arguments of `start` or `enqueue` ask for. */
export function newRunOf(
  library: Library,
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
export function openForRun(library: Library, argument: string, name: string | undefined): LoadedDag {
  const path = library.locate(argument);
  const loaded = library.open(path);
  for (const warning of library.check(path).diagnostics) note(formatDiagnostic(warning));
  return renamed(loaded, name);
}

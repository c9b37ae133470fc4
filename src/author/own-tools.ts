import { UserError } from "../base/user-error.ts";
import { dagFilesIn, nameIn } from "../dag-library/dag-files.ts";
import type { Library } from "../dag-library/library.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { asChild, checkRunnable } from "../runtime/runnable.ts";
import { declaredParams } from "../runtime/setup/param-schema.ts";
import { EXECUTORS } from "../steps/catalog.ts";
import { namesMeant, toolName } from "../tools/definition.ts";
import { BUILT_IN } from "./tools/catalog.ts";

export interface OwnTools {
  readonly dags: LoadedDag[];
  /** Why each that is missing was left out. A broken tool must not stop the chat that could mend it. */
  readonly problems: string[];
}

/** The user's DAGs that a list of names, paths and globs offers as tools. */
export async function ownTools(patterns: readonly string[], library: Library): Promise<OwnTools> {
  const found = new Map<string, LoadedDag>();
  const problems: string[] = [];
  const attempt = (name: string, work: () => Promise<void>): Promise<void> =>
    work().catch((error: unknown) => {
      if (!(error instanceof UserError)) throw error;
      problems.push(`"${name}" cannot be a tool. ${error.message}`);
    });
  const add = async (name: string): Promise<void> => {
    const loaded = library.open(library.locate(name));
    const tool = toolName(loaded.dag.name);
    const other = found.get(tool);
    if (BUILT_IN.some(({ name }) => name === tool) || (other && other.file.path !== loaded.file.path))
      throw new UserError(`The agent already has a tool "${tool}". Rename the DAG.`);
    checkRunnable(asChild(loaded.dag), EXECUTORS);
    await declaredParams(loaded);
    found.set(tool, loaded);
  };
  for (const pattern of patterns) {
    await attempt(pattern, async () => {
      const names = (): string[] => dagFilesIn(library.folder).map((path) => nameIn(library.folder, path));
      for (const name of await namesMeant(pattern, names)) await attempt(name, () => add(name));
    });
  }
  return { dags: [...found.values()], problems };
}

import { UserError } from "../base/user-error.ts";
import { isGlob, namesMatching } from "../runtime/dag-names.ts";
import type { DagFinder, LoadedDag } from "../runtime/host.ts";
import { toolName } from "./definition.ts";

/** The DAGs that a list of names and globs means, in a stable order, since prompt caches match a prefix. */
export async function selectToolDags(
  patterns: readonly string[],
  dags: DagFinder,
  from: LoadedDag,
): Promise<LoadedDag[]> {
  const names = new Set<string>();
  for (const pattern of patterns) {
    for (const name of await namesMeant(pattern, () => dags.names(from, pattern))) names.add(name);
  }
  const byToolName = new Map<string, LoadedDag>();
  for (const loaded of [...names].map((name) => dags.find(name, from))) {
    const name = toolName(loaded.dag.name);
    const other = byToolName.get(name);
    if (other && other.dag !== loaded.dag) {
      throw new UserError(
        `Two DAGs would both be the tool "${name}", in ${other.file.path} and ${loaded.file.path}. Rename one.`,
      );
    }
    byToolName.set(name, loaded);
  }
  return [...byToolName.values()];
}

/** A name itself, or those of `names` that a glob matches. */
export async function namesMeant(pattern: string, names: () => readonly string[]): Promise<string[]> {
  if (!isGlob(pattern)) return [pattern];
  const matched = await namesMatching(pattern, names());
  if (matched.length > 0) return matched;
  throw new UserError(`No DAG matches the tool pattern "${pattern}".`, {
    command: `See the DAG folder's names with "dagwright ls".`,
    request: "Check it against the names in the DAG folder.",
  });
}

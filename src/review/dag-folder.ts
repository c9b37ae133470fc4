import { realpathSync } from "node:fs";
import { join, sep } from "node:path";
import { didYouMean } from "../base/nearest.ts";
import { NotFoundError } from "../base/user-error.ts";
import { dagFileAt, dagFilesIn, nameIn } from "../dag-library/dag-files.ts";

/** The workflow files that a remote caller may see and start: those that really lie in the folder. */
export function servedDagFiles(folder: string): string[] {
  return dagFilesIn(folder).filter((path) => liesIn(folder, path));
}

/** The name is only compared with those of the served files, and never made into a path. */
export function servedDagFile(folder: string, name: string): string {
  const files = servedDagFiles(folder);
  const isNamed = (path: string): boolean => nameIn(folder, path) === name || path === folder + sep + name;
  const found = files.find(isNamed);
  if (found !== undefined) return found;
  const hint = didYouMean(
    name,
    files.map((path) => nameIn(folder, path)),
  );
  throw new NotFoundError(
    `There is no DAG "${name}" in the DAG folder.${hint} Use its file's name, as the list of DAGs gives it.`,
  );
}

/** What a run's file is called, if it is still in the folder. */
export function nameInFolder(folder: string, path: string): string | undefined {
  const name = nameIn(folder, path);
  return dagFileAt(join(folder, name)) === path && liesIn(folder, path) ? name : undefined;
}

function liesIn(folder: string, path: string): boolean {
  try {
    return realpathSync(path).startsWith(realpathSync(folder) + sep);
  } catch {
    return false;
  }
}

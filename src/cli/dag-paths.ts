import { resolve } from "node:path";
import { dagFilesIn, isFolder } from "../dag-library/dag-files.ts";
import type { Library } from "../dag-library/library.ts";

/** The workflow files that an argument means: a folder's, or one file, or by default the DAG folder's. */
export function filesNamed(library: Library, argument: string | undefined): string[] {
  if (argument === undefined) return dagFilesIn(library.folder);
  return isFolder(argument) ? dagFilesIn(resolve(argument)) : [library.locate(argument)];
}

// Reads and checks the path options of file, artifact and archive steps.

import { realpath } from "node:fs/promises";
import { join, resolve } from "node:path";
import { oneLine } from "../../base/display-text.ts";
import { isWithin } from "../../base/is-within.ts";
import { jsonToText } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import { ARTIFACT_PATH } from "../../dag/fields/step.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { expandPath, refuseWholeFolder, toPieces, unfold } from "../../values/expand.ts";
import { parseParts } from "../../values/references.ts";
import { Options } from "../options.ts";
import { resolveLinks } from "./disk.ts";

/** The path of a `file.*` step, or of the `artifact.*` step that shares its executor. */
interface FileTarget {
  readonly path: string;
  /** The path to print: an artifact's is relative to the artifact folder. */
  readonly shown: string;
  readonly isArtifact: boolean;
}

export async function fileTargetOf(context: StepContext): Promise<FileTarget> {
  if (!context.step.action.startsWith("artifact.")) {
    const path = pathIn(context, "path");
    return { path, shown: path, isArtifact: false };
  }
  const folder = await realpath(context.run.artifactsFolder);
  const { text } = expandPath(jsonToText(context.step.options.path ?? "."), context.scope);
  const path = resolve(folder, text);
  if (
    !new RegExp(ARTIFACT_PATH, "s").test(text) ||
    !isWithin(path, folder) ||
    !isWithin(await resolveLinks(path), folder)
  ) {
    throw new UserError(
      `The artifact "${oneLine(text, 200)}" is not in the run's artifact folder. Use a relative path without ".." or links that lead out.`,
    );
  }
  return { path, shown: join(".", path.slice(folder.length)), isArtifact: true };
}

/** The path in an option that the schema requires. */
export function pathIn(context: StepContext, key: string): string {
  const path = Options.of(context).path(key);
  if (path === undefined) throw new UserError(`with.${key} is empty. Give it a path.`);
  return path;
}

/** `pathIn` for what the step will delete, move away or replace. */
export function removablePathIn(context: StepContext, key: string): string {
  const path = pathIn(context, key);
  const field = jsonToText(context.step.options[key] ?? "");
  refuseWholeFolder(
    toPieces(parseParts(field), context.scope, { host: context.allowedHostVariable }).flatMap(unfold),
    field,
  );
  refuseRoot(path);
  return path;
}

export function refuseRoot(path: string): void {
  if (path === "/")
    throw new UserError("The path is the root of the file system, which is never removed. Check it.");
}

export function requireRecursive(options: Options, folder: string): void {
  if (!options.flag("recursive"))
    throw new UserError(`${folder} is a folder. Set "recursive: true" to take it with all that it holds.`);
}

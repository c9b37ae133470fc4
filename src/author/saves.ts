// Saving a DAG's file safely: where it may go, its diff, the copies that undo needs, and the write itself.

import { mkdir, open, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { structuredPatch } from "diff";
import { isWithin } from "../base/is-within.ts";
import { UserError } from "../base/user-error.ts";
import { dagFileAt, isFile } from "../dag-library/dag-files.ts";
import { lookUp, resolveLinks, writeAtomically } from "../steps/file/disk.ts";
import type { SaveNote } from "./chat-log.ts";
import { readFileBytes } from "./files.ts";
import type { Workspace } from "./workspace.ts";

const YAML = /\.ya?ml$/;
const SEGMENT = /^\w[\w.-]{0,99}$/;
const NOT_FOR_DAGS = new Set(["skills", "node_modules"]);
const CONTEXT_LINES = 3;
/** Beyond this many changed lines the search for the shortest diff takes seconds, and nobody would read it. */
const MOST_EDITS = 2000;

/** The name without its extension. Throws unless it can only mean a DAG in the DAG folder. */
export function checkedDagName(written: string): string {
  const name = written.replace(YAML, "");
  const segments = name.split("/");
  const isHidden = segments.slice(0, -1).some((folder) => NOT_FOR_DAGS.has(folder));
  if (!isHidden && !YAML.test(name) && segments.every((segment) => SEGMENT.test(segment))) return name;
  throw new UserError(
    `"${written}" cannot be a DAG's name. Give one such as backup or reports/daily: letters, digits, "_", "." and "-", inside the DAG folder and not under skills/.`,
  );
}

/** The real path of the file that a name is saved to. */
export async function saveTarget({ dagsFolder, access }: Workspace, name: string): Promise<string> {
  const stem = join(dagsFolder, checkedDagName(name));
  const known = dagFileAt(stem);
  const written = YAML.test(name) ? join(dagsFolder, name) : (known ?? `${stem}.yaml`);
  if (known !== undefined && !isFile(written))
    throw new UserError(
      `${known} has that name already. Leave the extension out to change it, or choose another name.`,
    );
  const path = await resolveLinks(written);
  const isDangling = (await lookUp(path))?.isSymbolicLink();
  if (isDangling || !YAML.test(path) || !isWithin(path, await resolveLinks(dagsFolder)))
    throw new UserError(`${written} is a link that leads to no DAG in the DAG folder. Choose another name.`);
  if ((await access.resolve(written)).guard)
    throw new UserError(`${written} may hold keys, so it is not changed. Choose another name.`);
  return path;
}

export async function keepCopies(copies: string, before: Buffer | undefined, after: Buffer): Promise<void> {
  await mkdir(dirname(copies), { recursive: true, mode: 0o700 });
  if (before) await writeFile(`${copies}.before`, before, { mode: 0o600 });
  await writeFile(`${copies}.after`, after, { mode: 0o600 });
}

/**
 * Replaces the contents `expected` with `next`, atomically; undefined stands for no file.
 * False, with nothing touched, if the file is no longer as expected or its path now leads elsewhere.
 */
export async function replaceIfUnchanged(
  path: string,
  expected: Buffer | undefined,
  next: Buffer | undefined,
): Promise<boolean> {
  if (!(await holds(path, expected))) return false;
  if (next === undefined) return rm(path).then(() => true);
  const mode = (await lookUp(path))?.mode;
  await mkdir(dirname(path), { recursive: true });
  await writeAtomically(path, expected !== undefined, async (draft) => {
    const handle = await open(draft, "wx", mode);
    try {
      if (mode !== undefined) await handle.chmod(mode);
      await handle.writeFile(next);
      await handle.sync();
    } finally {
      await handle.close();
    }
    // The flush may have taken a while.
    if (!(await holds(path, expected)))
      throw new UserError(`${path} changed while it was being saved. Try again.`);
  });
  return true;
}

export async function isInPlace({ path, copies }: SaveNote): Promise<boolean> {
  const after = await readFileBytes(`${copies}.after`);
  return after !== undefined && holds(path, after);
}

/** Throws rather than lose what has been written since. */
export async function revert({ path, copies, created }: SaveNote): Promise<void> {
  const [before, after] = [await readFileBytes(`${copies}.before`), await readFileBytes(`${copies}.after`)];
  if (!after || (!created && !before))
    throw new UserError(
      `The copies of ${path} are gone from ${dirname(copies)}, so its save cannot be undone.`,
    );
  if ((await holds(path, before)) || (await replaceIfUnchanged(path, after, before))) return;
  const remedy = created ? "Delete it yourself if you mean to." : `Its earlier text is in ${copies}.before.`;
  throw new UserError(`${path} has changed since it was saved, so it is left as it is. ${remedy}`);
}

async function holds(path: string, expected: Buffer | undefined): Promise<boolean> {
  if ((await resolveLinks(path)) !== path) return false;
  if (expected === undefined) return (await lookUp(path)) === undefined;
  return (await readFileBytes(path))?.equals(expected) ?? false;
}

/** A unified diff, from its first `@@` line on. */
export function unifiedDiff(before: string, after: string): string {
  const options = { context: CONTEXT_LINES, maxEditLength: MOST_EDITS };
  const hunks = structuredPatch("", "", before, after, undefined, undefined, options)?.hunks;
  const range = (start: number, count: number): string => `${count === 0 ? start - 1 : start},${count}`;
  return (hunks ?? [wholeHunk(before, after)])
    .flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
      `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`,
      ...lines,
    ])
    .join("\n");
}

function wholeHunk(before: string, after: string): ReturnType<typeof structuredPatch>["hunks"][number] {
  const marked = (text: string, mark: string): string[] =>
    (text === "" ? [] : text.replace(/\n$/, "").split("\n")).map((line) => mark + line);
  const [removed, added] = [marked(before, "-"), marked(after, "+")];
  return {
    oldStart: 1,
    oldLines: removed.length,
    newStart: 1,
    newLines: added.length,
    lines: [...removed, ...added],
  };
}

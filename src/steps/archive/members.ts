import { readlink, realpath, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { chunksOf, isSameEntry, lookUp, openFile } from "../file/disk.ts";
import { type Found, walk } from "../file/walk.ts";
import { Options } from "../options.ts";
import { EntryError, type Member } from "./entry.ts";
import type { Format } from "./formats.ts";
import type { Selection } from "./selection.ts";
import { checkZipName } from "./zip.ts";

export interface Packing {
  readonly source: string;
  readonly destination: string;
  readonly format: Format;
  readonly selection: Selection;
  readonly totals: { filesAdded: number; bytesArchived: number };
}

/** What goes into a new archive. A folder goes in under its own name, unless its path ends in a dot. */
export async function* membersOf(context: StepContext, packing: Packing): AsyncGenerator<Member> {
  const { source, selection, totals } = packing;
  const { signal } = context;
  const options = Options.of(context);
  const top = /(^|\/)\.\/?$/.test(options.text("source") ?? "") ? "" : basename(source);
  const earlierArchive = await lookUp(packing.destination);
  const names = new Set<string>();

  async function* candidates(): AsyncGenerator<Found> {
    const stats = await stat(source);
    yield { path: await realpath(source), name: "", stats };
    if (!stats.isDirectory()) return;
    yield* walk(source, {
      signal,
      followLinks: options.flag("follow_symlinks"),
      enters: (name) => !selection.excludes(join(top, name), name),
      failed: (error) => selection.fail(error),
    });
  }

  for await (const found of candidates()) {
    const { stats } = found;
    if (earlierArchive && isSameEntry(stats, earlierArchive)) continue;
    const full = join(top, found.name);
    const name = selection.takes(full, found.name || full) ? selection.rename(full, stats.isDirectory()) : "";
    if (name === "" && !stats.isDirectory()) selection.skipped++;
    if (name === "" || (stats.isDirectory() && names.has(name))) continue;
    let member: Member;
    try {
      if (names.has(name))
        throw new EntryError(full, 'would have the name of another. Leave one of them out with "exclude".');
      if (packing.format === "zip") checkZipName(name);
      member = await toMember({ ...found, name }, signal);
    } catch (error) {
      selection.fail(error);
      continue;
    }
    names.add(name);
    if (!stats.isDirectory()) totals.filesAdded++;
    if (stats.isFile()) totals.bytesArchived += stats.size;
    yield member;
  }
}

async function toMember({ path, name, stats }: Found, signal: AbortSignal): Promise<Member> {
  const content = (): AsyncIterable<Buffer> => firstBytes(path, stats.size, signal);
  if (stats.isSymbolicLink()) return { name, stats, content, target: await readlink(path) };
  // Once its header is written, it is too late to skip a file that cannot be read.
  if (!stats.isDirectory()) await (await openFile(path)).close();
  return { name, stats, content };
}

/** A log that grows while it is packed goes in as it was when it was found. */
async function* firstBytes(path: string, size: number, signal: AbortSignal): AsyncGenerator<Buffer> {
  let left = size;
  if (left === 0) return;
  for await (const chunk of chunksOf(path, signal)) {
    yield chunk.subarray(0, left);
    left -= chunk.length;
    if (left <= 0) return;
  }
  throw new UserError(`${path} shrank while it was being packed. Retry when nothing is writing to it.`);
}

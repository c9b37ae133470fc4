import { createWriteStream } from "node:fs";
import { readlink, realpath, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { UserError } from "../../base/user-error.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import {
  alreadyExists,
  chunksOf,
  isSameEntry,
  locate,
  lookUp,
  openFile,
  prepareParent,
  resolveLinks,
  typeOf,
  type WalkEntry,
  walk,
  writeAtomically,
  wrongType,
} from "../file/disk.ts";
import { pathIn } from "../file/paths.ts";
import { printReport } from "../json-report.ts";
import { Options } from "../options.ts";
import { drainContent, EntryError, type Member, Selection } from "./entry.ts";
import { type ArchiveFormat, formatOfFile } from "./formats.ts";
import { chooseFormat, readArchive } from "./read.ts";
import { writeTar } from "./tar.ts";
import { checkZipName, writeZip } from "./zip.ts";

const DEFAULT_LEVEL = 6;

interface PackRequest {
  readonly source: string;
  readonly destination: string;
  readonly format: ArchiveFormat;
  readonly selection: Selection;
  readonly totals: { filesAdded: number; bytesArchived: number };
}

export const createArchive: Executor = async (context) => {
  const { signal } = context;
  const options = Options.of(context);
  const [source, destination] = [pathIn(context, "source"), pathIn(context, "destination")];
  const format = chooseFormat(options, destination, formatOfFile(destination));
  const level = levelIn(options);
  const dryRun = options.flag("dry_run") ?? false;
  const verifyPerformed = !dryRun && (options.flag("verify_integrity") ?? false);
  const overwrite = options.flag("overwrite") ?? false;
  if (options.text("password"))
    throw new UserError(
      "Encrypted archives cannot be created. Remove the password, and encrypt the archive in a later step.",
    );
  const stats = await stat(source);
  if (format === "gz" && !stats.isFile())
    throw new UserError(`gz holds a single file, and ${source} is not one. Use tar.gz.`);
  if ((await resolveLinks(source)) === (await locate(destination)))
    throw new UserError(`${destination} is the source as well. Choose another destination.`);
  const old = await lookUp(destination);
  if (old && !old.isFile()) throw wrongType(destination, typeOf(old), "file");
  if (old && !overwrite) throw alreadyExists(destination);
  await prepareParent(destination, { create: true, dryRun });

  const selection = new Selection(context);
  const totals = { filesAdded: 0, bytesArchived: 0 };
  const members = membersOf(context, { source, destination, format, selection, totals });
  if (dryRun) for await (const _ of members);
  else {
    await writeAtomically(destination, overwrite, async (draft) => {
      // An archive of something private is private too, and so is one that replaces a private archive.
      const mode = (stats.mode | 0o600) & (old?.mode ?? 0o666) & 0o666;
      await write(members, format, level, createWriteStream(draft, { flags: "wx", mode, flush: true }));
      if (verifyPerformed)
        for await (const entry of readArchive(draft, format, signal)) await drainContent(entry.content());
    });
  }
  const { skipped: filesSkipped, errors } = selection;
  printReport(context, {
    operation: "create",
    source,
    destination,
    format,
    ...totals,
    filesSkipped,
    verifyPerformed,
    dryRun,
    errors,
  });
  return {};
};

function write(
  members: AsyncIterable<Member>,
  format: ArchiveFormat,
  level: number,
  file: NodeJS.WritableStream,
): Promise<void> {
  if (format === "zip") return pipeline(writeZip(members, level), file);
  if (format === "tar") return pipeline(writeTar(members), file);
  return pipeline(format === "gz" ? contentOf(members) : writeTar(members), createGzip({ level }), file);
}

async function* contentOf(members: AsyncIterable<Member>): AsyncGenerator<Buffer> {
  for await (const member of members) return yield* member.content();
  throw new UserError(
    "The source was left out, so there is nothing to compress. Check include, exclude and strip_components.",
  );
}

function levelIn(options: Options): number {
  const level = options.number("compression_level") ?? -1;
  if (!Number.isInteger(level) || level < -1 || level > 9)
    throw new UserError(
      `with.compression_level is ${level}. Give a whole number from 0 to 9, or -1 for the default.`,
    );
  return level === -1 ? DEFAULT_LEVEL : level;
}

/** What goes into a new archive. A folder goes in under its own name, unless its path ends in a dot. */
async function* membersOf(context: StepContext, packing: PackRequest): AsyncGenerator<Member> {
  const { source, selection, totals } = packing;
  const { signal } = context;
  const options = Options.of(context);
  const top = /(^|\/)\.\/?$/.test(options.text("source") ?? "") ? "" : basename(source);
  const earlierArchive = await lookUp(packing.destination);
  const names = new Set<string>();

  async function* candidates(): AsyncGenerator<WalkEntry> {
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

async function toMember({ path, name, stats }: WalkEntry, signal: AbortSignal): Promise<Member> {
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

import { createWriteStream } from "node:fs";
import { stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { UserError } from "../../base/user-error.ts";
import type { Executor } from "../../runtime/executor.ts";
import { alreadyExists, locate, lookUp, resolveLinks, typeOf, wrongType } from "../file/disk.ts";
import { place, prepareParent } from "../file/place.ts";
import { pathIn } from "../file/request.ts";
import { printReport } from "../json-report.ts";
import { Options } from "../options.ts";
import { drain, type Member } from "./entry.ts";
import { type Format, formatOfFile } from "./formats.ts";
import { membersOf } from "./members.ts";
import { chooseFormat, readArchive } from "./read.ts";
import { Selection } from "./selection.ts";
import { writeTar } from "./tar.ts";
import { writeZip } from "./zip.ts";

const DEFAULT_LEVEL = 6;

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
    await place(destination, overwrite, async (draft) => {
      // An archive of something private is private too, and so is one that replaces a private archive.
      const mode = (stats.mode | 0o600) & (old?.mode ?? 0o666) & 0o666;
      await write(members, format, level, createWriteStream(draft, { flags: "wx", mode, flush: true }));
      if (verifyPerformed)
        for await (const entry of readArchive(draft, format, signal)) await drain(entry.content());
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
  format: Format,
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

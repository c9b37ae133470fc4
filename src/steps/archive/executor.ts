import { mkdir } from "node:fs/promises";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import { checkFolder, withDraft, withFileErrors } from "../file/disk.ts";
import { formatMode } from "../file/mode.ts";
import { pathIn } from "../file/paths.ts";
import { printList, printReport } from "../json-report.ts";
import { Options } from "../options.ts";
import { createArchive } from "./create.ts";
import { type ArchiveEntry, drainContent, Selection } from "./entry.ts";
import { Extraction } from "./extraction.ts";
import type { ArchiveFormat } from "./formats.ts";
import { chooseFormat, DamagedArchive, detectFormat, readArchive } from "./read.ts";

async function openSource(
  context: StepContext,
): Promise<{ source: string; format: ArchiveFormat; entries: AsyncIterable<ArchiveEntry> }> {
  const source = pathIn(context, "source");
  const format = chooseFormat(Options.of(context), source, await detectFormat(source, context.signal));
  return { source, format, entries: readArchive(source, format, context.signal) };
}

const extractArchive: Executor = async (context) => {
  const options = Options.of(context);
  const { source, format, entries } = await openSource(context);
  const destination = options.path("destination") ?? context.workingDir;
  const dryRun = options.flag("dry_run") ?? false;
  const verifyPerformed = options.flag("verify_integrity") ?? false;
  const selection = new Selection(context);
  const totals = await withDraft(await checkFolder(destination), async (staging) => {
    if (!dryRun) await mkdir(staging, 0o700);
    const unpacking = new Extraction(
      destination,
      dryRun ? undefined : staging,
      options.flag("overwrite") ?? false,
    );
    for await (const entry of entries) {
      const isFolder = entry.type === "directory";
      const path = selection.takes(entry.name) ? selection.rename(entry.name, isFolder) : "";
      try {
        if (path !== "") await unpacking.add(entry, path);
        else if (!isFolder) {
          if (verifyPerformed) await drainContent(entry.content());
          selection.skipped++;
        }
      } catch (error) {
        if (error instanceof DamagedArchive) throw error;
        selection.fail(error);
      }
    }
    if (!dryRun) await unpacking.commit();
    return { filesExtracted: unpacking.files, bytesExtracted: unpacking.bytes };
  });
  const { skipped: filesSkipped, errors } = selection;
  printReport(context, {
    operation: "extract",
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

const listArchive: Executor = async (context) => {
  const { source, format, entries } = await openSource(context);
  const verified = Options.of(context).flag("verify_integrity") ?? false;
  const selection = new Selection(context);
  const totals = { totalFiles: 0, totalSize: 0, verified };
  async function* files(): AsyncGenerator<object> {
    for await (const entry of entries) {
      const { name: path, type, mode, modTime, target } = entry;
      const size = verified || entry.size === undefined ? await drainContent(entry.content()) : entry.size;
      if (!selection.takes(path)) continue;
      const isDir = type === "directory";
      if (!isDir) totals.totalFiles++;
      if (type === "file") totals.totalSize += size;
      yield {
        path,
        type,
        isDir,
        size,
        mode: mode === undefined ? undefined : formatMode(mode),
        modTime,
        target,
      };
    }
  }
  await printList(context, { operation: "list", source, format }, "files", files(), () => totals);
  return {};
};

export const ARCHIVE_EXECUTORS = {
  create: withFileErrors(createArchive),
  extract: withFileErrors(extractArchive),
  list: withFileErrors(listArchive),
};

import { lstat, readlink, stat } from "node:fs/promises";
import { join } from "node:path";
import { errorCode, UserError } from "../../base/user-error.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import { printList, printReport } from "../json-report.ts";
import { Options } from "../options.ts";
import { chunksOf, details, lookUp, typeOf, wrongType } from "./disk.ts";
import { globMatcher } from "./glob.ts";
import { pathIn, targetOf } from "./request.ts";
import { walk } from "./walk.ts";

export const statFile: Executor = async (context) => {
  const options = Options.of(context);
  const path = pathIn(context, "path");
  const follow = options.flag("follow_symlinks");
  const stats = await (options.flag("missing_ok") ? lookUp(path, follow) : (follow ? stat : lstat)(path));
  const target = stats?.isSymbolicLink() ? await readlink(path) : undefined;
  printReport(context, {
    operation: "stat",
    path,
    exists: stats !== undefined,
    ...(stats && details(stats)),
    target,
  });
  return {};
};

export const readFile: Executor = async (context) => {
  const options = Options.of(context);
  const { path, shown } = await targetOf(context);
  const stats = await stat(path);
  if (!stats.isFile()) throw wrongType(shown, typeOf(stats), "file");
  const limit = options.number("max_bytes") ?? 0;
  const checkSize = (size: number): void => {
    if (limit > 0 && size > limit)
      throw new UserError(
        `${shown} is larger than max_bytes, which is ${limit}. Raise that, or read a smaller file.`,
      );
  };
  checkSize(stats.size);
  async function* content(): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of chunksOf(path, context.signal)) {
      // A file can grow, and those of /proc claim to be empty.
      size += chunk.length;
      checkSize(size);
      yield chunk;
    }
  }
  if (options.choice("format", ["raw", "json"]) === "json")
    await printWithContent(context, { operation: "read", path: shown, ...details(stats) }, content());
  else for await (const chunk of content()) context.stdout.write(chunk);
  return {};
};

async function printWithContent(
  { stdout }: StepContext,
  head: { readonly path: string; readonly operation: string },
  content: AsyncIterable<Buffer>,
): Promise<void> {
  const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
  let opening = JSON.stringify({ ...head, content: "" }).slice(0, -'"}'.length);
  try {
    for await (const chunk of content) {
      stdout.write(opening + JSON.stringify(decoder.decode(chunk, { stream: true })).slice(1, -1));
      opening = "";
    }
    stdout.write(`${opening}${decoder.decode()}"}\n`);
  } catch (error) {
    if (errorCode(error) !== "ERR_ENCODING_INVALID_ENCODED_DATA") throw error;
    throw new UserError(`${head.path} is not UTF-8 text, so JSON cannot hold it. Use "format: raw".`);
  }
}

export const listFiles: Executor = async (context) => {
  const options = Options.of(context);
  const { path, shown, isArtifact } = await targetOf(context);
  const type = typeOf(await stat(path));
  if (type !== "directory") throw wrongType(shown, type, "directory");
  const matches = globMatcher(options.text("pattern") || "**");
  const recursive = options.flag("recursive") ?? false;
  const withFolders = options.flag("include_dirs");
  const totals = { files: 0, directories: 0 };
  async function* entries(): AsyncGenerator<object> {
    for await (const { name, stats } of walk(path, { signal: context.signal, enters: () => recursive })) {
      const listed = isArtifact ? join(shown, name) : name;
      if ((stats.isDirectory() && !withFolders) || !matches(listed)) continue;
      totals[stats.isDirectory() ? "directories" : "files"]++;
      yield { path: listed, ...details(stats) };
    }
  }
  await printList(context, { operation: "list", path: shown }, "entries", entries(), () => totals);
  return {};
};

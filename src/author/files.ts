// Reading files for the agent, and paths as the user types and reads them.

import { homedir } from "node:os";
import { relative } from "node:path";
import { decodeText } from "../base/decode-text.ts";
import { errorCode, UserError } from "../base/user-error.ts";
import { openFile } from "../steps/file/disk.ts";

const MIB = 1024 * 1024;

/** A regular file's bytes, or undefined when nothing is there. */
export async function readFileBytes(path: string, limit = 10 * MIB): Promise<Buffer | undefined> {
  const handle = await openFile(path).catch((error: unknown) => {
    if (errorCode(error) !== "ENOENT") throw error;
  });
  if (!handle) return undefined;
  try {
    if ((await handle.stat()).size <= limit) return await handle.readFile();
    throw new UserError(`${path} is larger than ${limit / MIB} MiB. Read a part of it with a shell command.`);
  } finally {
    await handle.close();
  }
}

export async function readText(path: string, limit?: number): Promise<string> {
  const bytes = await readFileBytes(path, limit);
  if (!bytes) throw new UserError(`${path} does not exist. Read its folder to see what is there.`);
  const { text } = decodeText(bytes);
  if (text.includes("\0")) throw new UserError(`${path} is not a text file.`);
  return text;
}

export function shortPath(path: string, workingDir: string): string {
  if (path.startsWith(`${workingDir}/`)) return `./${relative(workingDir, path)}`;
  return path.startsWith(`${homedir()}/`) ? `~/${relative(homedir(), path)}` : path;
}

/** No shell has seen a path that was typed in a chat. */
export function expandTilde(written: string): string {
  return written.replace(/^~(?=\/|$)/, () => homedir());
}

import type { Stats } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { UserError } from "../../base/user-error.ts";
import { isSameEntry, lookUp } from "./disk.ts";
import { DRAFT_PREFIX } from "./place.ts";

export interface Found {
  readonly path: string;
  /** Relative to where the walk began. */
  readonly name: string;
  readonly stats: Stats;
}

export interface WalkOptions {
  readonly signal: AbortSignal;
  readonly followLinks?: boolean;
  /** Whether to go into a folder. By default every one. */
  enters?(name: string): boolean;
  /** Lets the walk go on past what cannot be read, unless it throws. */
  failed?(error: unknown): void;
}

/** All that a folder holds, sorted by name, with each folder before its content. */
export async function* walk(root: string, options: WalkOptions): AsyncGenerator<Found> {
  const skip = (error: unknown): undefined => {
    if (!options.failed) throw error;
    options.failed(error);
  };
  async function* inside(folder: string, above: readonly Stats[]): AsyncGenerator<Found> {
    const names = (await readdir(join(root, folder)).catch(skip)) ?? [];
    for (const own of names.sort()) {
      options.signal.throwIfAborted();
      if (own.startsWith(DRAFT_PREFIX)) continue;
      const name = join(folder, own);
      const path = join(root, name);
      const stats = await inspect(path, above, options).catch(skip);
      if (!stats) continue;
      yield { path, name, stats };
      if (stats.isDirectory() && (options.enters?.(name) ?? true)) yield* inside(name, [...above, stats]);
    }
  }
  yield* inside("", [await stat(root)]);
}

/** Undefined for an entry that has just been removed. */
async function inspect(
  path: string,
  above: readonly Stats[],
  options: WalkOptions,
): Promise<Stats | undefined> {
  const own = await lookUp(path);
  if (!own && path.includes("\uFFFD")) throw new UserError(`The name of ${path} is not UTF-8. Rename it.`);
  if (!own?.isSymbolicLink() || !options.followLinks) return own;
  const target = await stat(path);
  if (above.some((folder) => isSameEntry(folder, target)))
    throw new UserError(
      `The link ${path} leads to a folder that holds it. Remove it, or do not follow links.`,
    );
  return target;
}

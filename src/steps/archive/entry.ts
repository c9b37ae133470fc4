import type { Stats } from "node:fs";
import { oneLine } from "../../base/display-text.ts";
import { UserError } from "../../base/user-error.ts";
import type { EntryType } from "../file/disk.ts";

/** An entry that was read. None of it can be trusted. */
export interface Entry {
  readonly name: string;
  readonly type: EntryType | "hardlink";
  /** Absent where the format does not record it. */
  readonly size?: number;
  readonly mode?: number;
  readonly modTime?: Date;
  /** Where a link points. */
  readonly target?: string;
  /** Can be read once, and only before the next entry is asked for. */
  content(): AsyncIterable<Buffer>;
}

/** A file, folder or link that is to be packed. */
export interface Member {
  readonly name: string;
  readonly stats: Stats;
  readonly target?: string;
  /** Exactly `stats.size` bytes of a file. */
  content(): AsyncIterable<Buffer>;
}

/** A fault of one entry, after which the others can still be handled. */
export class EntryError extends UserError {
  constructor(name: string, fault: string) {
    super(`The entry ${JSON.stringify(oneLine(name, 200))} ${fault}`);
  }
}

/** Reads to the end, which checks whatever checksum there is, and gives the size. */
export async function drain(content: AsyncIterable<Buffer>): Promise<number> {
  let size = 0;
  for await (const chunk of content) size += chunk.length;
  return size;
}

export interface Entry {
  readonly kind: "file" | "folder" | "link" | "other";
  readonly size: number;
  /** The permission bits, without set-user-id and its like. */
  readonly mode: number;
}

export interface OpenFile {
  /** Gives the number of bytes read, which is 0 at the end. */
  read(buffer: Buffer, position: number): Promise<number>;
  write(buffer: Buffer, position: number): Promise<void>;
  chmod(mode: number): Promise<void>;
  close(): Promise<void>;
}

/** What a copy needs of either end. */
export interface FileSystem {
  /** How messages refer to a path. */
  describe(path: string): string;
  /** These two give undefined where nothing is there. */
  stat(path: string): Promise<Entry | undefined>;
  lstat(path: string): Promise<Entry | undefined>;
  list(folder: string): Promise<string[]>;
  mkdir(path: string, mode: number): Promise<void>;
  open(path: string): Promise<OpenFile>;
  /** A new, private file. */
  create(path: string): Promise<OpenFile>;
  readlink(path: string): Promise<string>;
  symlink(target: string, path: string): Promise<void>;
  /** Replaces what is at `to`. */
  rename(from: string, to: string): Promise<void>;
  remove(path: string): Promise<void>;
}

interface StatsLike extends Record<"isFile" | "isDirectory" | "isSymbolicLink", () => boolean> {
  readonly size: number;
  readonly mode: number;
}

export function toEntry(stats: StatsLike): Entry {
  const kind = stats.isFile()
    ? "file"
    : stats.isDirectory()
      ? "folder"
      : stats.isSymbolicLink()
        ? "link"
        : "other";
  return { kind, size: stats.size, mode: stats.mode & 0o777 };
}

import { basename, dirname, sep } from "node:path";
import { isWithin } from "../base/is-within.ts";
import { lookUp, openFile, resolveLinks } from "../steps/file/disk.ts";

const KEY_FILE =
  /^(?:\.env(?:rc|[._-].*)?|.+\.(?:env|pem|key|p8|p12|pfx|jks|keystore|ppk|kdbx|tfvars)|id_(?:rsa|dsa|ecdsa|ed25519)\w*|[._]netrc|\.(?:pgpass|npmrc|pypirc|git-credentials|htpasswd|my\.cnf)|(?:credentials|secrets?)(?:\.(?:json|toml|ini|txt))?)$/i;
const KEY_FOLDERS = new Set([".ssh", ".gnupg", ".aws", ".azure", ".kube", ".docker"]);
const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(?:\s|\\n)+[\w+/-]{9}/;
const SNIFFED_BYTES = 4096;

/** Where a path really leads, and why reading it must be asked for, if it must. */
export interface ResolvedPath {
  readonly path: string;
  readonly guard?: "keys" | "outside";
}

/** Decides what the agent may read without asking. */
export class ReadAccess {
  readonly #folders: readonly string[];
  readonly #keyFiles = new Set<string>();

  private constructor(folders: readonly string[]) {
    this.#folders = folders;
  }

  static async to(folders: readonly string[]): Promise<ReadAccess> {
    return new ReadAccess(await Promise.all(folders.map(realOrWritten)));
  }

  /** For a file whose name does not show that it holds secrets. */
  async guardKeyFile(path: string): Promise<void> {
    this.#keyFiles.add(await realOrWritten(path));
  }

  async resolve(written: string): Promise<ResolvedPath> {
    const path = await realOrWritten(written);
    const isNamed = [written, path].some((one) => KEY_FILE.test(basename(one)) || isInKeyFolder(one));
    if (isNamed || this.#keyFiles.has(path) || (await holdsPrivateKey(path))) return { path, guard: "keys" };
    return this.#folders.some((folder) => isWithin(path, folder)) ? { path } : { path, guard: "outside" };
  }
}

/** A path that cannot be followed cannot be read either. */
function realOrWritten(path: string): Promise<string> {
  return resolveLinks(path).catch(() => path);
}

function isInKeyFolder(path: string): boolean {
  return dirname(path)
    .split(sep)
    .some((name) => KEY_FOLDERS.has(name));
}

async function holdsPrivateKey(path: string): Promise<boolean> {
  try {
    if (!(await lookUp(path))?.isFile()) return false;
    const handle = await openFile(path);
    const { buffer } = await handle.read(Buffer.alloc(SNIFFED_BYTES)).finally(() => handle.close());
    return PRIVATE_KEY.test(buffer.toString("latin1"));
  } catch {
    return false;
  }
}

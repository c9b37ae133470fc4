// Copies the authoring skill and the references out of the package, with their links made to work in the copy.

import { createHash } from "node:crypto";
import { mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join, posix, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { isJsonObject, type JsonObject, tryParseJson } from "../base/json.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import { lookUp, writeAtomically } from "../steps/file/disk.ts";

/** The hash of each file as it was installed, which tells a user's edit from an older version. */
const RECEIPT = ".installed.json";
/** The package's root: every chunk of the build lies directly in dist/. */
const PACKAGE = fileURLToPath(new URL("..", import.meta.url));
const SKILL = "skills/dagwright";
const REFERENCES = "references";
const LINK = /\[([^\]\n]+)\]\((?!\w+:|#)([^)#\s]+)(#[^)\s]*)?\)/g;

interface Installation {
  /** The skill's own folder, to which the other paths are relative. */
  readonly folder: string;
  readonly written: string[];
  /** Changed by the user, and so left alone. */
  readonly kept: string[];
  /** Untouched files that this version no longer has. */
  readonly removed: string[];
}

/** Installs or updates `<dir>/dagwright`: the authoring skill, with the references beside it. */
export async function installSkills(dir: string, { force = false } = {}): Promise<Installation> {
  const folder = resolve(dir, "dagwright");
  const files = await skillFiles();
  try {
    return await install(folder, files, force);
  } catch (error) {
    throw new UserError(
      `The skill could not be installed in ${folder}: ${errorMessage(error)}. Name a folder that you can write to.`,
    );
  }
}

async function install(folder: string, files: Map<string, string>, force: boolean): Promise<Installation> {
  await mkdir(folder, { recursive: true });
  const before = await readReceipt(folder);
  const receipt: Record<string, unknown> = {};
  const done: Installation = { folder, written: [], kept: [], removed: [] };
  for (const [name, text] of files) {
    const path = join(folder, name);
    const found = await hashAt(path);
    receipt[name] = hashOf(text);
    if (found === receipt[name]) continue;
    if (force || found === undefined || found === before[name]) {
      await save(path, text);
      done.written.push(name);
    } else {
      receipt[name] = before[name];
      done.kept.push(name);
    }
  }
  // The names come from the folder, so a receipt cannot point at a file outside it.
  for (const name of await readdir(folder, { recursive: true })) {
    if (files.has(name) || !Object.hasOwn(before, name)) continue;
    if ((await hashAt(join(folder, name))) !== before[name]) continue;
    await rm(join(folder, name));
    done.removed.push(name);
  }
  await save(join(folder, RECEIPT), `${JSON.stringify(receipt, null, 2)}\n`);
  return done;
}

/** Without a readable receipt, every file that differs counts as the user's. */
async function readReceipt(folder: string): Promise<JsonObject> {
  const receipt = tryParseJson(await readFile(join(folder, RECEIPT), "utf8").catch(() => ""));
  return isJsonObject(receipt) ? receipt : {};
}

async function hashAt(path: string): Promise<string | undefined> {
  const stats = await lookUp(path);
  if (stats === undefined) return undefined;
  return stats.isFile() ? hashOf(await readFile(path, "utf8")) : "not a file";
}

/** Git may check a committed skill out with CRLF, which is no edit. */
function hashOf(text: string): string {
  return createHash("sha256").update(text.replaceAll("\r\n", "\n")).digest("hex");
}

async function save(path: string, text: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await writeAtomically(path, true, (draft) => writeFile(draft, text));
}

/** Each file is replaced in one step, since another chat may be reading it. */
export async function copyReferences(to: string): Promise<void> {
  for (const [name, text] of await referenceFiles()) {
    const target = join(to, name);
    await mkdir(dirname(target), { recursive: true });
    await writeAtomically(target, true, (draft) => writeFile(draft, text));
  }
}

/** The authoring skill as it is installed: the text of each file by its path in the skill's folder. */
async function skillFiles(): Promise<Map<string, string>> {
  return relinked(new Map([...(await copyPaths(SKILL, ".")), ...(await copyPaths(REFERENCES, REFERENCES))]));
}

/** The references alone, by their paths in a folder of their own. */
async function referenceFiles(): Promise<Map<string, string>> {
  return relinked(new Map(await copyPaths(REFERENCES, ".")));
}

/** `installedAt` gives the path of each page's copy, by its path in the package. */
async function relinked(installedAt: ReadonlyMap<string, string>): Promise<Map<string, string>> {
  const files = new Map<string, string>();
  for (const [source, path] of installedAt) {
    const relink = (_link: string, label: string, target: string, anchor = ""): string => {
      const shipped = posix.join(posix.dirname(source), target);
      const copy = installedAt.get(shipped);
      // A link into the package would break once the skill is committed or the package moves.
      if (copy === undefined) return `${label} (${shipped} in the dagwright package)`;
      return `[${label}](${posix.relative(posix.dirname(`/${path}`), `/${copy}`)}${anchor})`;
    };
    files.set(path, (await readFile(join(PACKAGE, source), "utf8")).replace(LINK, relink));
  }
  return files;
}

async function copyPaths(folder: string, to: string): Promise<[source: string, copy: string][]> {
  const names = await readdir(join(PACKAGE, folder), { recursive: true });
  return names
    .filter((name) => name.endsWith(".md"))
    .sort()
    .map((page) => [posix.join(folder, page), posix.join(to, page)]);
}

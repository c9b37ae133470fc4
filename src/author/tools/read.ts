import { readdir } from "node:fs/promises";
import { basename, resolve } from "node:path";
import picomatch from "picomatch";
import { keepEnds, oneLine } from "../../base/display-text.ts";
import { isWithin } from "../../base/is-within.ts";
import { linePattern } from "../../base/line-pattern.ts";
import { dagFileAt, isFolder } from "../../dag-library/dag-files.ts";
import { lookUp, walk } from "../../steps/file/disk.ts";
import { expandTilde, readText } from "../files.ts";
import type { Workspace } from "../workspace.ts";
import { type AuthorTool, define, permissionToRead } from "./author-tool.ts";

/** Under the limit of a result, so that a page is never cut in its middle. */
const PAGE_BYTES = 22 * 1024;
const MOST_MATCHES = 100;
const MOST_FILES = 20_000;
const LARGEST_FILE = 1024 * 1024;
const LONGEST_LINE = 200;
const SKIPPED_FOLDERS = new Set([".git", "node_modules"]);

interface Search {
  readonly root: string;
  readonly workspace: Workspace;
  readonly signal: AbortSignal;
  matches(line: string): boolean;
  takes(name: string): boolean;
}

export const READ_TOOL: AuthorTool = {
  definition: define("read", "Reads a text file, or lists a folder.", {
    path: "Absolute, or relative to the working, reference or DAG folder",
    "offset?": { type: "integer", minimum: 1, description: "The first line to show" },
    "limit?": { type: "integer", minimum: 1, description: "How many lines at most" },
  }),
  async plan(request, { workspace }) {
    const {
      path,
      offset = 1,
      limit = Infinity,
    } = request.arguments as { path: string; offset?: number; limit?: number };
    const written = await pathMeant(workspace, path);
    const resolved = await workspace.access.resolve(written);
    return {
      permission: permissionToRead(resolved),
      dag: workspace.dagName(written),
      // Masked first, since a page could end in the middle of a secret.
      run: async () => page(workspace.mask(await contentOf(resolved.path)), offset, limit),
    };
  },
};

async function pathMeant({ workingDir, dagsFolder, services }: Workspace, written: string): Promise<string> {
  const path = expandTilde(written);
  const candidates = [
    ...[workingDir, services.referencesFolder, dagsFolder].map((folder) => resolve(folder, path)),
    // The skill names a reference so.
    resolve(services.referencesFolder, path.replace(/^references(?:\/|$)/, "./")),
  ];
  for (const candidate of candidates) if (await lookUp(candidate).catch(() => undefined)) return candidate;
  // A user's "@backup" names a DAG without its extension.
  return dagFileAt(resolve(dagsFolder, path)) ?? resolve(workingDir, path);
}

async function contentOf(path: string): Promise<string> {
  if (!isFolder(path)) return readText(path);
  const entries = await readdir(path, { withFileTypes: true });
  return entries
    .map((entry) => (entry.isDirectory() ? `${entry.name}/` : entry.name))
    .sort()
    .join("\n");
}

function page(text: string, offset: number, limit: number): string {
  if (text === "") return "It is empty.";
  const lines = text.split(/(?<=\n)/);
  if (offset > lines.length) return `It has only ${lines.length} lines.`;
  const shown: string[] = [];
  let bytes = 0;
  for (const line of lines.slice(offset - 1, offset - 1 + limit)) {
    bytes += Buffer.byteLength(line);
    if (bytes > PAGE_BYTES && shown.length > 0) break;
    shown.push(keepEnds(line, PAGE_BYTES, (omitted) => `[${omitted} bytes of this line are left out]`));
  }
  const last = offset - 1 + shown.length;
  const more =
    last < lines.length
      ? `\n[Lines ${offset} to ${last} of ${lines.length}. Go on with offset ${last + 1}.]`
      : "";
  return shown.join("") + more;
}

export const SEARCH_TOOL: AuthorTool = {
  definition: define("search", "Finds the lines that match a pattern, in a file or beneath a folder.", {
    pattern: "A regular expression in RE2 syntax. (?i) ignores case",
    "path?": "A file or folder: the working folder by default",
    "glob?": "Only files with such a name, as in *.yaml",
  }),
  async plan({ arguments: given, signal }, { workspace }) {
    const { pattern, path = ".", glob } = given as { pattern: string; path?: string; glob?: string };
    const matches = await linePattern(`re:${pattern}`, "part");
    const takes = glob ? picomatch(glob, { dot: true, basename: !glob.includes("/") }) : () => true;
    const resolved = await workspace.access.resolve(await pathMeant(workspace, path));
    const search = { root: resolved.path, workspace, signal, matches, takes };
    return {
      permission: permissionToRead(resolved, "Search"),
      run: async () =>
        isFolder(resolved.path)
          ? searchFolder(search)
          : report(matchesIn(resolved.path, await readText(resolved.path), search)),
    };
  },
};

async function searchFolder(search: Search): Promise<string> {
  const { root, workspace, signal, takes } = search;
  const found: string[] = [];
  const remarks = new Set<string>();
  let files = 0;
  const enters = (name: string): boolean => !SKIPPED_FOLDERS.has(basename(name));
  for await (const { path, name, stats } of walk(root, { signal, enters, failed: () => {} })) {
    if (stats.isDirectory() || !takes(name)) continue;
    if (++files > MOST_FILES)
      remarks.add(`[Only the first ${MOST_FILES} files were searched. Narrow the path.]`);
    if (files > MOST_FILES || found.length > MOST_MATCHES) break;
    const resolved = await workspace.access.resolve(path);
    if (resolved.guard === "keys" || (resolved.guard && !isWithin(resolved.path, root))) {
      remarks.add("[Key files, and links that lead outside, were not searched.]");
    } else if (stats.size > LARGEST_FILE) {
      remarks.add("[Files over 1 MiB were not searched. Name one as the path to search it.]");
    } else {
      found.push(...matchesIn(path, await readText(resolved.path, LARGEST_FILE).catch(() => ""), search));
    }
  }
  return [report(found), ...remarks].join("\n");
}

/** The masked text is searched, or a pattern could spell a secret out letter by letter. */
function matchesIn(path: string, text: string, { workspace, matches }: Search): string[] {
  const found: string[] = [];
  for (const [index, line] of (text === "" ? [] : workspace.mask(text).split("\n")).entries()) {
    if (matches(line)) found.push(`${path}:${index + 1}: ${oneLine(line, LONGEST_LINE)}`);
    if (found.length > MOST_MATCHES) break;
  }
  return found;
}

function report(found: readonly string[]): string {
  const more = found.length > MOST_MATCHES ? ["[There are more matches. Narrow the search.]"] : [];
  return [...found.slice(0, MOST_MATCHES), ...more].join("\n") || "Nothing matches.";
}

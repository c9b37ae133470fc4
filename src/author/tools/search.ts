import { basename } from "node:path";
import picomatch from "picomatch";
import { oneLine } from "../../base/display-text.ts";
import { isWithin } from "../../base/is-within.ts";
import { isFolder } from "../../dag-library/dag-files.ts";
import { linePattern } from "../../runtime/patterns.ts";
import { walk } from "../../steps/file/disk.ts";
import { readText } from "../text-file.ts";
import type { Workspace } from "../workspace.ts";
import { type AuthorTool, define, permissionToRead } from "./author-tool.ts";
import { pathMeant } from "./read.ts";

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

export const SEARCH: AuthorTool = {
  definition: define("search", "Finds the lines that match a pattern, in a file or beneath a folder.", {
    pattern: "A regular expression in RE2 syntax. (?i) ignores case",
    "path?": "A file or folder: the working folder by default",
    "glob?": "Only files with such a name, as in *.yaml",
  }),
  async plan({ arguments: given, signal }, { workspace }) {
    const { pattern, path = ".", glob } = given as { pattern: string; path?: string; glob?: string };
    const matches = await linePattern(`re:${pattern}`, "part");
    const takes = glob ? picomatch(glob, { dot: true, basename: !glob.includes("/") }) : () => true;
    const reach = await workspace.access.reach(await pathMeant(workspace, path));
    const search = { root: reach.path, workspace, signal, matches, takes };
    return {
      permission: permissionToRead(reach, "Search"),
      run: async () =>
        isFolder(reach.path)
          ? searchFolder(search)
          : report(matchesIn(reach.path, await readText(reach.path), search)),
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
    const reach = await workspace.access.reach(path);
    if (reach.guard === "keys" || (reach.guard && !isWithin(reach.path, root))) {
      remarks.add("[Key files, and links that lead outside, were not searched.]");
    } else if (stats.size > LARGEST_FILE) {
      remarks.add("[Files over 1 MiB were not searched. Name one as the path to search it.]");
    } else {
      found.push(...matchesIn(path, await readText(reach.path, LARGEST_FILE).catch(() => ""), search));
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

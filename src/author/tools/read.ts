import { readdir } from "node:fs/promises";
import { resolve } from "node:path";
import { keepEnds } from "../../base/display-text.ts";
import { dagFileAt, isFolder } from "../../dag-library/dag-files.ts";
import { lookUp } from "../../steps/file/disk.ts";
import { expandHome } from "../short-path.ts";
import { readText } from "../text-file.ts";
import type { Workspace } from "../workspace.ts";
import { type AuthorTool, define, permissionToRead } from "./author-tool.ts";

/** Under the limit of a result, so that a page is never cut in its middle. */
const PAGE_BYTES = 22 * 1024;

export const READ: AuthorTool = {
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
    const reach = await workspace.access.reach(written);
    return {
      permission: permissionToRead(reach),
      dag: workspace.dagName(written),
      // Masked first, since a page could end in the middle of a secret.
      run: async () => page(workspace.mask(await contentOf(reach.path)), offset, limit),
    };
  },
};

export async function pathMeant(
  { workingDir, dagsFolder, site }: Workspace,
  written: string,
): Promise<string> {
  const path = expandHome(written);
  const candidates = [
    ...[workingDir, site.referencesFolder, dagsFolder].map((folder) => resolve(folder, path)),
    // The skill names a reference so.
    resolve(site.referencesFolder, path.replace(/^references(?:\/|$)/, "./")),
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

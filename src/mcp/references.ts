import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { ResourceNotFoundError, type Server } from "@modelcontextprotocol/server";
import { shipped } from "../base/shipped.ts";

const PREFIX = "dagwright://references/";
const mimeType = "text/markdown";

/** Serves the pages of references/ as resources. A URI is looked up in their list, and never made into a path. */
export function serveReferences(server: Server): void {
  const folder = shipped("references");
  const pages = async (): Promise<string[]> =>
    (await readdir(folder, { recursive: true })).filter((name) => name.endsWith(".md")).sort();
  const read = (name: string): Promise<string> => readFile(join(folder, name), "utf8");

  server.setRequestHandler("resources/list", async () => ({
    resources: await Promise.all(
      (await pages()).map(async (name) => {
        const title = /^# (.+)/.exec(await read(name))?.[1];
        return { uri: PREFIX + name, name, title, mimeType };
      }),
    ),
  }));
  server.setRequestHandler("resources/templates/list", () => ({ resourceTemplates: [] }));
  server.setRequestHandler("resources/read", async ({ params: { uri } }) => {
    const name = (await pages()).find((page) => PREFIX + page === uri);
    if (name === undefined) throw new ResourceNotFoundError(uri);
    return { contents: [{ uri, mimeType, text: await read(name) }] };
  });
}

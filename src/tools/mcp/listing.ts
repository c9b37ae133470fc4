import type { Client, RequestOptions, StandardSchemaV1 } from "@modelcontextprotocol/client";
import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";

const MOST_PAGES = 1000;

/** The client's own check would refuse a whole list for one faulty tool. */
const ANY_PAGE: StandardSchemaV1<unknown, JsonObject> = {
  "~standard": {
    version: 1,
    vendor: "dagwright",
    validate: (page) =>
      isJsonObject(page) && Array.isArray(page.tools)
        ? { value: page }
        : { issues: [{ message: "it has no list of tools" }] },
  },
};

export interface ListedTool {
  /** Empty if the server gave none. */
  readonly name: string;
  readonly description: string;
  /** As the server gave it, which may be no schema at all. */
  readonly inputSchema: Json;
}

export async function listTools(client: Client, options: RequestOptions): Promise<ListedTool[]> {
  if (!client.getServerCapabilities()?.tools) return [];
  const tools: ListedTool[] = [];
  const cursors = new Set<string>();
  for (let params: { cursor: string } | undefined; cursors.size < MOST_PAGES; ) {
    const page = await client.request({ method: "tools/list", params }, ANY_PAGE, options);
    for (const entry of page.tools as Json[]) tools.push(readTool(isJsonObject(entry) ? entry : {}));
    const cursor = textIn(page.nextCursor);
    if (cursor === "") return tools;
    if (cursors.has(cursor)) break;
    cursors.add(cursor);
    params = { cursor };
  }
  throw new UserError("Its list of tools does not end.");
}

function readTool({ name, description, title, inputSchema }: JsonObject): ListedTool {
  return {
    name: textIn(name),
    description: textIn(description).trim() || textIn(title),
    inputSchema: inputSchema ?? { type: "object" },
  };
}

function textIn(value: Json | undefined): string {
  return typeof value === "string" ? value : "";
}

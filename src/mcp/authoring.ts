import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import {
  type CallToolResult,
  ResourceNotFoundError,
  type Server,
  type Tool,
} from "@modelcontextprotocol/server";
import type { AuthorTool, CallResult, ToolDeps } from "../author/tools/author-tool.ts";
import { VALIDATE_TOOL } from "../author/tools/check.ts";
import { SCHEMA_TOOL } from "../author/tools/knowledge.ts";
import { RUN_STATUS_TOOL } from "../author/tools/run.ts";
import { Workspace } from "../author/workspace.ts";
import { shipped } from "../base/shipped.ts";
import { UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import type { ToolOutcome, ToolRequest } from "../conversation/tool.ts";
import type { Engine } from "../engine/engine.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import { OutsideCalls } from "../toolset/outside-calls.ts";

/** These change nothing, and need no more of a chat than its workspace. */
const SERVED: readonly AuthorTool[] = [SCHEMA_TOOL, VALIDATE_TOOL, RUN_STATUS_TOOL];

export const AUTHORING_TOOLS: readonly Tool[] = SERVED.map(
  ({ definition: { name, description, parameters } }) => ({
    name,
    description,
    inputSchema: { ...parameters, type: "object" },
    annotations: { readOnlyHint: true, openWorldHint: false },
  }),
);

/** `settings.dagsFolder` is the only folder whose files it reads for the client. */
export async function callAuthoringTool(
  name: string,
  argumentText: string,
  engine: Engine,
  settings: Settings,
): Promise<CallToolResult> {
  const keeper = new RunSecrets({ variables: settings.variables, defaultLlm: settings.llm });
  const site = { settings, engine, keeper, referencesFolder: shipped("references") };
  const workspace = await Workspace.open(site, settings.dagsFolder);
  const tool = SERVED.find(({ definition }) => definition.name === name);
  if (!tool) throw new UserError(`Unknown tool "${name}".`);
  const call = async (request: ToolRequest): Promise<ToolOutcome> => {
    const given = await outcomeOf(tool, request, workspace).catch((error: unknown): CallResult => {
      if (!(error instanceof UserError)) throw error;
      return { status: "failed", result: error.message };
    });
    const outcome = typeof given === "string" ? { status: "succeeded" as const, result: given } : given;
    if (outcome.status === "waiting") throw new Error(`${name} cannot wait for a person.`);
    return { ...outcome, result: workspace.mask(outcome.result) };
  };
  const { status, result } = await new OutsideCalls(engine, {}, "mcp").callBuiltIn(
    { definition: tool.definition, call },
    argumentText,
  );
  return { content: [{ type: "text", text: result }], isError: status !== "succeeded" };
}

async function outcomeOf(tool: AuthorTool, request: ToolRequest, workspace: Workspace): Promise<CallResult> {
  const plan = await tool.plan(request, { workspace } as ToolDeps);
  // What a chat would ask its user about is refused, since only the client is there to ask.
  if (!plan.permission) return plan.run();
  throw new UserError(
    `That file is outside ${workspace.dagsFolder} or may hold keys, so it is not read. Send its text as content.`,
  );
}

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

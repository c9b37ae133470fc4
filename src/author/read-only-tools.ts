// The agent's tools that `dagwright mcp` offers to its clients.

import { shipped } from "../base/shipped.ts";
import { UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import type { Tool, ToolOutcome, ToolRequest } from "../conversation/tool.ts";
import type { Engine } from "../engine/engine.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import type { AuthorTool, AuthorToolResult, ToolDeps } from "./tools/author-tool.ts";
import { VALIDATE_TOOL } from "./tools/check.ts";
import { SCHEMA_TOOL } from "./tools/knowledge.ts";
import { RUN_STATUS_TOOL } from "./tools/run.ts";
import { Workspace } from "./workspace.ts";

/** These change nothing, and need no more of a chat than its workspace. */
export const READ_ONLY_TOOLS: readonly AuthorTool[] = [SCHEMA_TOOL, VALIDATE_TOOL, RUN_STATUS_TOOL];

/** `settings.dagsFolder` is the only folder whose files the tool reads. */
export async function openReadOnlyTool(
  name: string,
  engine: Engine,
  settings: Settings,
): Promise<{ definition: Tool["definition"]; call(request: ToolRequest): Promise<ToolOutcome> }> {
  const runSecrets = new RunSecrets({ variables: settings.variables, defaultLlm: settings.llm });
  const services = { settings, engine, runSecrets, referencesFolder: shipped("references") };
  const workspace = await Workspace.open(services, settings.dagsFolder);
  const tool = READ_ONLY_TOOLS.find(({ definition }) => definition.name === name);
  if (!tool) throw new UserError(`Unknown tool "${name}".`);
  const call = async (request: ToolRequest): Promise<ToolOutcome> => {
    const given = await outcomeOf(tool, request, workspace).catch((error: unknown): AuthorToolResult => {
      if (!(error instanceof UserError)) throw error;
      return { status: "failed", result: error.message };
    });
    const outcome = typeof given === "string" ? { status: "succeeded" as const, result: given } : given;
    if (outcome.status === "waiting") throw new Error(`${name} cannot wait for a person.`);
    return { ...outcome, result: workspace.mask(outcome.result) };
  };
  return { definition: tool.definition, call };
}

async function outcomeOf(
  tool: AuthorTool,
  request: ToolRequest,
  workspace: Workspace,
): Promise<AuthorToolResult> {
  const plan = await tool.plan(request, { workspace } as ToolDeps);
  // What a chat would ask its user about is refused, since only the client is there to ask.
  if (!plan.permission) return plan.run();
  throw new UserError(
    `That file is outside ${workspace.dagsFolder} or may hold keys, so it is not read. Send its text as content.`,
  );
}

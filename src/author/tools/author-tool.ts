import { dirname } from "node:path";
import type { JsonObject } from "../../base/json.ts";
import type { Budget } from "../../conversation/budget.ts";
import type { Tool, ToolRequest } from "../../conversation/tool.ts";
import { isFolder } from "../../dag-library/dag-files.ts";
import type { ToolDefinition } from "../../llm/model.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { ResolvedPath } from "../access.ts";
import type { ChatLog } from "../chat-log.ts";
import type { PermissionQuestion } from "../chat-types.ts";
import type { Workspace } from "../workspace.ts";

/** What a tool works with. */
export interface ToolDeps {
  readonly workspace: Workspace;
  readonly context: StepContext;
  readonly log: ChatLog;
  readonly budgets: readonly Budget[];
}

export type AuthorToolRequest = Pick<ToolRequest, "callId" | "arguments" | "argumentTexts" | "signal">;

/** Plain text is a success. */
export type AuthorToolResult = string | Awaited<ReturnType<Tool["call"]>>;

/** One of the agent's own tools. What it throws goes to the model. */
export interface AuthorTool {
  readonly definition: ToolDefinition;
  /** Works out what the call would do, with no effects. What a person allows is this plan, and no later one. */
  plan(request: AuthorToolRequest, deps: ToolDeps): Promise<CallPlan>;
  /** For a call that began before a crash or a wait: how it ended, or undefined if it had done nothing yet. */
  resume?(request: AuthorToolRequest, deps: ToolDeps): Promise<AuthorToolResult | undefined>;
}

export interface CallPlan {
  readonly permission?: Permission;
  /** The DAG whose notes the model should see with the result. */
  readonly dag?: string;
  run(): AuthorToolResult | Promise<AuthorToolResult>;
}

export interface Permission extends Pick<PermissionQuestion, "title" | "change" | "command" | "detail"> {
  /** What "always" allows: `key` is compared, and `label` is shown. */
  readonly grant?: { readonly key: string; readonly label: string };
}

/** A name that ends in `?` is optional, and a plain description is a string's. */
export function define(
  name: string,
  description: string,
  fields: Readonly<Record<string, string | JsonObject>> = {},
): ToolDefinition {
  const properties = Object.entries(fields).map(([key, field]) => [
    key.replace("?", ""),
    typeof field === "string" ? { type: "string", description: field } : field,
  ]);
  const required = Object.keys(fields).filter((key) => !key.endsWith("?"));
  return {
    name,
    description,
    parameters: {
      type: "object",
      properties: Object.fromEntries(properties),
      required,
      additionalProperties: false,
    },
  };
}

export function permissionToRead({ path, guard }: ResolvedPath, verb = "Read"): Permission | undefined {
  if (guard === undefined) return undefined;
  const title = `${verb} ${path}?`;
  if (guard === "keys") {
    const detail = "It may hold passwords or keys, which the model would see.";
    return { title, detail, grant: { key: `read file ${path}`, label: "reading this file" } };
  }
  const folder = isFolder(path) ? path : dirname(path);
  const detail = "It is outside the working, DAG and reference folders.";
  return { title, detail, grant: { key: `read folder ${folder}`, label: `reading in ${folder}` } };
}

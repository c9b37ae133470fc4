import { UserError } from "../../base/user-error.ts";
import { cutOffOutcome, type Tool, type ToolOutcome } from "../../conversation/tool.ts";
import { dagFilesIn, nameIn } from "../../dag-library/dag-files.ts";
import type { DagLibrary } from "../../dag-library/library.ts";
import type { ToolDefinition } from "../../llm/model.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { asChild, checkRunnable } from "../../runtime/inspect-dag.ts";
import { declaredParams } from "../../runtime/setup/params.ts";
import { EXECUTORS } from "../../steps/catalog.ts";
import { survivableMessage } from "../../store/store.ts";
import { dagTool } from "../../tools/dag-tool.ts";
import { namesMeant, toolName } from "../../tools/definition.ts";
import type { Attendance } from "../questions.ts";
import {
  type AuthorTool,
  type AuthorToolRequest,
  type AuthorToolResult,
  type CallPlan,
  define,
  type Permission,
  type ToolDeps,
} from "./author-tool.ts";
import { DRY_RUN_TOOL, VALIDATE_TOOL } from "./check.ts";
import { EXAMPLE_TOOL, LIST_DAGS_TOOL, REMEMBER_TOOL, SCHEMA_TOOL, USE_SKILL_TOOL } from "./knowledge.ts";
import { READ_TOOL, SEARCH_TOOL } from "./read.ts";
import { RUN_DAG_TOOL, RUN_STATUS_TOOL } from "./run.ts";
import { SHELL_TOOL } from "./shell.ts";
import { EDIT_DAG_TOOL, WRITE_DAG_TOOL } from "./write.ts";

const AUTHOR_TOOLS: readonly AuthorTool[] = [
  READ_TOOL,
  SEARCH_TOOL,
  LIST_DAGS_TOOL,
  SCHEMA_TOOL,
  EXAMPLE_TOOL,
  WRITE_DAG_TOOL,
  EDIT_DAG_TOOL,
  VALIDATE_TOOL,
  DRY_RUN_TOOL,
  RUN_DAG_TOOL,
  RUN_STATUS_TOOL,
  SHELL_TOOL,
  USE_SKILL_TOOL,
  REMEMBER_TOOL,
];

const ASK_USER: ToolDefinition = define("ask_user", "Asks the user what only they can decide.", {
  question: "One short question",
  "options?": { type: "array", items: { type: "string" }, maxItems: 9, description: "Likely answers" },
});

export const BUILT_IN_TOOLS: readonly ToolDefinition[] = [
  ...AUTHOR_TOOLS.map(({ definition }) => definition),
  ASK_USER,
];

const NOT_ALLOWED: ToolOutcome = {
  status: "denied",
  result:
    "Denied, and nothing ran: this needs the user's permission, and the chat was started with -p and without --yes, so nobody can be asked. Do not try another way. Say what you would have done.",
};

const NOBODY_TO_ASK: ToolOutcome = {
  status: "denied",
  result:
    "Nobody can answer, since the chat was started with -p. Make a careful assumption and state it, or end with your question.",
};

const NOT_BEGUN: ToolOutcome = {
  status: "interrupted",
  result:
    "The call was cut off before it finished, and changed nothing. Make it again if it is still wanted.",
};

interface OwnTools {
  readonly dags: LoadedDag[];
  /** Why each that is missing was left out. A broken tool must not stop the chat that could mend it. */
  readonly problems: string[];
}

/** The agent's tools as the loop takes them, from one message until the model's answer. */
export class AgentTools {
  readonly #deps: ToolDeps;
  readonly #attendance: Attendance;
  readonly #plans = new Map<string, CallPlan>();
  readonly #recalled = new Set<string>();

  constructor(deps: ToolDeps, attendance: Attendance) {
    this.#deps = deps;
    this.#attendance = attendance;
  }

  async all(own: readonly LoadedDag[]): Promise<Tool[]> {
    const askUser: Tool = {
      definition: ASK_USER,
      prepare: async () => (this.#attendance.attended ? { asks: "reply" } : NOBODY_TO_ASK),
      call: async ({ decisionText: reply = "" }) => ({ status: "succeeded", result: reply }),
    };
    const ofDags = await Promise.all(own.map((loaded) => this.#ofDag(loaded)));
    return [...AUTHOR_TOOLS.map((tool) => this.#builtIn(tool)), askUser, ...ofDags];
  }

  /** Undefined for a call of one of the user's DAGs. */
  permissionFor(callId: string): Permission | undefined {
    return this.#plans.get(callId)?.permission;
  }

  #builtIn(tool: AuthorTool): Tool {
    return {
      definition: tool.definition,
      prepare: async (request) => {
        try {
          const plan = await tool.plan(request, this.#deps);
          this.#plans.set(request.callId, plan);
          return plan.permission ? this.#consent(plan.permission.grant?.key) : {};
        } catch (error) {
          return { status: "invalid", result: survivableMessage(error) };
        }
      },
      call: async (request) => {
        try {
          return await this.#run(tool, request);
        } catch (error) {
          const result = survivableMessage(error);
          return request.signal.aborted ? cutOffOutcome(tool.definition.name) : { status: "failed", result };
        }
      },
    };
  }

  async #run(tool: AuthorTool, request: AuthorToolRequest): ReturnType<Tool["call"]> {
    const plan = this.#plans.get(request.callId);
    this.#plans.delete(request.callId);
    // A plan dies with its process, and a new one might not be what the person saw.
    const result: AuthorToolResult = plan
      ? await plan.run()
      : ((await tool.resume?.(request, this.#deps)) ?? NOT_BEGUN);
    const outcome = typeof result === "string" ? { status: "succeeded" as const, result } : result;
    if (outcome.status === "waiting" || plan?.dag === undefined || this.#recalled.has(plan.dag))
      return outcome;
    this.#recalled.add(plan.dag);
    const notes = await this.#deps.workspace.memory.recall(plan.dag);
    if (notes === "") return outcome;
    return { ...outcome, result: `${outcome.result}\n\n[Notes on ${plan.dag} from earlier chats]\n${notes}` };
  }

  async #ofDag(loaded: LoadedDag): Promise<Tool> {
    const { context, workspace, budgets } = this.#deps;
    const { workingDir } = workspace;
    const tool = await dagTool(loaded, (request) => context.runChild({ ...request, workingDir, budgets }));
    return tool.asks ? { ...tool, asks: undefined, prepare: async () => this.#consent(undefined) } : tool;
  }

  #consent(key: string | undefined): Pick<Tool, "asks"> | ToolOutcome {
    const { attended, allowsAll } = this.#attendance;
    if (allowsAll || (key !== undefined && this.#deps.log.grants.has(key))) return {};
    return attended ? { asks: "consent" } : NOT_ALLOWED;
  }
}

/** The user's DAGs that a list of names, paths and globs offers as tools. */
export async function ownTools(patterns: readonly string[], library: DagLibrary): Promise<OwnTools> {
  const found = new Map<string, LoadedDag>();
  const problems: string[] = [];
  const attempt = (name: string, work: () => Promise<void>): Promise<void> =>
    work().catch((error: unknown) => {
      if (!(error instanceof UserError)) throw error;
      problems.push(`"${name}" cannot be a tool. ${error.message}`);
    });
  const add = async (name: string): Promise<void> => {
    const loaded = library.open(library.locate(name));
    const tool = toolName(loaded.dag.name);
    const other = found.get(tool);
    if (BUILT_IN_TOOLS.some(({ name }) => name === tool) || (other && other.file.path !== loaded.file.path))
      throw new UserError(`The agent already has a tool "${tool}". Rename the DAG.`);
    checkRunnable(asChild(loaded.dag), EXECUTORS);
    await declaredParams(loaded);
    found.set(tool, loaded);
  };
  for (const pattern of patterns) {
    await attempt(pattern, async () => {
      const names = (): string[] => dagFilesIn(library.folder).map((path) => nameIn(library.folder, path));
      for (const name of await namesMeant(pattern, names)) await attempt(name, () => add(name));
    });
  }
  return { dags: [...found.values()], problems };
}

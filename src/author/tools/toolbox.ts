import { cutOffOutcome, type Tool, type ToolOutcome } from "../../conversation/tool.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { survivableMessage } from "../../store/store.ts";
import { dagTool } from "../../tools/dag-tool.ts";
import type { Attendance } from "../desk.ts";
import type { AuthorTool, Bench, Permission, Plan, Request, Result } from "./author-tool.ts";
import { ASK_USER, AUTHOR_TOOLS } from "./catalog.ts";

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

/** The agent's tools as the loop takes them, for one spell of work. */
export class Toolbox {
  readonly #bench: Bench;
  readonly #attendance: Attendance;
  readonly #plans = new Map<string, Plan>();
  readonly #recalled = new Set<string>();

  constructor(bench: Bench, attendance: Attendance) {
    this.#bench = bench;
    this.#attendance = attendance;
  }

  async tools(own: readonly LoadedDag[]): Promise<Tool[]> {
    const askUser: Tool = {
      definition: ASK_USER,
      prepare: async () => (this.#attendance.attended ? { asks: "reply" } : NOBODY_TO_ASK),
      call: async ({ reply = "" }) => ({ status: "succeeded", result: reply }),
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
          const plan = await tool.plan(request, this.#bench);
          this.#plans.set(request.callId, plan);
          return plan.permission ? this.#consent(plan.permission.grant?.key) : {};
        } catch (error) {
          return { status: "invalid", result: survivableMessage(error) };
        }
      },
      call: async (request) => {
        try {
          return await this.#carryOut(tool, request);
        } catch (error) {
          const result = survivableMessage(error);
          return request.signal.aborted ? cutOffOutcome(tool.definition.name) : { status: "failed", result };
        }
      },
    };
  }

  async #carryOut(tool: AuthorTool, request: Request): ReturnType<Tool["call"]> {
    const plan = this.#plans.get(request.callId);
    this.#plans.delete(request.callId);
    // A plan dies with its process, and a new one might not be what the person saw.
    const result: Result = plan
      ? await plan.run()
      : ((await tool.resume?.(request, this.#bench)) ?? NOT_BEGUN);
    const outcome = typeof result === "string" ? { status: "succeeded" as const, result } : result;
    if (outcome.status === "waiting" || plan?.dag === undefined || this.#recalled.has(plan.dag))
      return outcome;
    this.#recalled.add(plan.dag);
    const notes = await this.#bench.workspace.memory.recall(plan.dag);
    if (notes === "") return outcome;
    return { ...outcome, result: `${outcome.result}\n\n[Notes on ${plan.dag} from earlier chats]\n${notes}` };
  }

  async #ofDag(loaded: LoadedDag): Promise<Tool> {
    const { context, workspace, budgets } = this.#bench;
    const { workingDir } = workspace;
    const tool = await dagTool(loaded, (request) => context.runChild({ ...request, workingDir, budgets }));
    return tool.asks ? { ...tool, asks: undefined, prepare: async () => this.#consent(undefined) } : tool;
  }

  #consent(key: string | undefined): Pick<Tool, "asks"> | ToolOutcome {
    const { attended, allowsAll } = this.#attendance;
    if (allowsAll || (key !== undefined && this.#bench.log.grants.has(key))) return {};
    return attended ? { asks: "consent" } : NOT_ALLOWED;
  }
}

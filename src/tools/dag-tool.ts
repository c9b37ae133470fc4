import { UserError } from "../base/user-error.ts";
import { cutOffOutcome, type Tool, WAITING } from "../conversation/tool.ts";
import type { ChildRequest, ChildRun } from "../runtime/executor.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { declaredParams } from "../runtime/setup/param-schema.ts";
import { LOST_RUN_ERROR } from "../store/events.ts";
import { StoreError } from "../store/store.ts";
import { outside } from "../values/value.ts";
import { toolDefinition } from "./definition.ts";
import { toolOutcome } from "./result.ts";

/**
 * A DAG as a tool: each call is a child run, whose parameters are outside text. The call's id finds that run
 * again after a crash, and its journal tells whether it finished.
 */
export async function dagTool(
  loaded: LoadedDag,
  runChild: (request: ChildRequest) => Promise<ChildRun>,
): Promise<Tool> {
  const { name, asTool } = loaded.dag;
  return {
    definition: toolDefinition(loaded.dag, await declaredParams(loaded)),
    asks: asTool.approval ? "consent" : undefined,
    readOnly: asTool.readOnly,
    maxResultBytes: asTool.maxResultBytes,
    async call({ callId, texts, signal }) {
      const params = {
        entries: [...texts].map(([name, text]) => ({ name, value: outside(text) })),
        declaredOnly: true,
      };
      try {
        const repeats = asTool.idempotent ? "if_lost" : "never";
        const child = await runChild({ loaded, params, trigger: "tool", callId, key: callId, repeats });
        if (child.record.status === "waiting") return WAITING;
        return child.record.error === LOST_RUN_ERROR
          ? cutOffOutcome(name)
          : await toolOutcome(child, signal.aborted);
      } catch (error) {
        if (error instanceof StoreError || !(error instanceof UserError)) throw error;
        return { status: "failed", result: `${name} could not start. ${error.message}` };
      }
    },
  };
}

import type { Tool } from "../conversation/tool.ts";
import type { StepContext } from "../runtime/executor.ts";
import { openToolbox, type StepToolbox } from "../steps/chat/toolbox.ts";
import { Options } from "../steps/options.ts";
import type { Playback } from "./playback.ts";

/** The step's tools, without its MCP servers if no call of theirs will run: CI may not be able to reach them. */
export async function toolboxFor(
  { calls }: Playback,
  llm: Options,
  context: StepContext,
  own: readonly Tool[],
): Promise<StepToolbox> {
  const { mcp_servers: servers, ...rest } = llm.written;
  const dags = await openToolbox(new Options(rest, context, "llm"), [], context, own);
  if (servers === undefined) return dags;
  const names = dags.tools.map(({ definition }) => definition.name);
  const served = [...calls.values()]
    .map(({ call }) => call)
    .filter(({ recorded }) => !names.includes(recorded.tool));
  if (served.some(({ mayRun }) => mayRun)) return dags.close().then(() => openToolbox(llm, [], context, own));
  const absent = new Set(served.map(({ recorded }) => recorded.tool));
  return { ...dags, tools: [...dags.tools, ...[...absent].map(standIn)] };
}

function standIn(name: string): Tool {
  return {
    definition: {
      name,
      description: "Gives recorded results.",
      parameters: { type: "object", additionalProperties: true },
    },
    call: () => Promise.reject(new Error(`${name} has no server in this replay.`)),
  };
}

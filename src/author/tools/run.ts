import { UserError } from "../../base/user-error.ts";
import { cutOffOutcome, WAITING } from "../../conversation/tool.ts";
import { planRun } from "../../dag-library/dry-run.ts";
import type { History } from "../../history/history.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { LOST_RUN_ERROR } from "../../store/events.ts";
import { type RunRecord, runRecord, type StepRecord } from "../../store/records.ts";
import { shortPath } from "../files.ts";
import {
  type AuthorTool,
  type AuthorToolRequest,
  type AuthorToolResult,
  define,
  type ToolDeps,
} from "./author-tool.ts";
import { DAG_NAME, openDag, PARAMS_FIELD, paramsOf } from "./check.ts";

const FAILED_TAIL_BYTES = 2000;
const OTHER_TAIL_BYTES = 400;
const MOST_CHILDREN = 3;
const DEEPEST_CHILD = 3;

export const RUN_DAG_TOOL: AuthorTool = {
  definition: define(
    "run_dag",
    "Runs a DAG to its end, and gives each step's status and the end of its output.",
    {
      name: DAG_NAME,
      "params?": PARAMS_FIELD,
    },
  ),
  async plan(request, deps) {
    const { workspace } = deps;
    const path = workspace.dagFile(request.argumentTexts.get("name") ?? "");
    const resolved = await workspace.access.resolve(path);
    if (resolved.guard === "keys")
      throw new UserError(`${path} may hold keys, so it is not run from a chat.`);
    const params = paramsOf(request);
    const open = async (): Promise<LoadedDag> => {
      const loaded = openDag(workspace, path);
      await planRun(loaded, params, workspace.services.engine.library);
      return loaded;
    };
    // Why a file does not load quotes it, so one that may not be read is opened only once that is allowed.
    const loaded = resolved.guard ? undefined : await open();
    const dag = workspace.dagName(path);
    const name = dag ?? shortPath(path, workspace.workingDir);
    const shown = params.entries.map(({ name, value }) => `${name} = ${JSON.stringify(value.text)}`);
    return {
      dag,
      permission: {
        title: `Run ${name}?`,
        detail: [shortPath(resolved.path, workspace.workingDir), ...shown].join("\n"),
        grant:
          loaded && !loaded.dag.asTool.approval
            ? { key: `run ${resolved.path}`, label: `running ${name}` }
            : undefined,
      },
      run: async () => runAsChild(loaded ?? (await open()), request, deps),
    };
  },
  // A child that has begun goes on with the DAG that it stored, so the one passed here is not used.
  resume: async (request, deps) =>
    deps.log.childRunIds.has(request.callId) ? runAsChild(deps.context.loaded, request, deps) : undefined,
};

export const RUN_STATUS_TOOL: AuthorTool = {
  definition: define("run_status", "Shows how a run stands, with the logs of the steps that failed.", {
    "name?": "Show this DAG's latest run",
    "run_id?": "Show this run. With neither, the latest run of any DAG is shown",
  }),
  async plan({ argumentTexts: texts }, { workspace }) {
    const { history } = workspace.services.engine;
    const [name, runId] = [texts.get("name") || undefined, texts.get("run_id") || undefined];
    const [state] = runId === undefined ? await workspace.runs(1, name) : [await history.state(runId)];
    if (!state)
      throw new UserError(`${name === undefined ? "No DAG has run" : `"${name}" has not run`} yet.`);
    return {
      dag: workspace.dagName(state.started.source.path),
      run: () => reportRun(runRecord(state), history),
    };
  },
};

async function runAsChild(
  loaded: LoadedDag,
  request: AuthorToolRequest,
  { context, workspace, budgets }: ToolDeps,
): Promise<AuthorToolResult> {
  const { callId, signal } = request;
  const child = { loaded, params: paramsOf(request), callId, key: callId, budgets };
  const { record } = await context.runChild({ ...child, trigger: "tool", rerunPolicy: "never" });
  if (record.status === "waiting") return WAITING;
  if (record.error === LOST_RUN_ERROR) return cutOffOutcome(`Run ${record.runId} of ${record.dag}`);
  const result = await reportRun(record, workspace.services.engine.history);
  if (record.status === "succeeded" || record.status === "partially_succeeded") return result;
  return signal.aborted
    ? { status: "interrupted", result: `The user stopped the run. It may have had effects.\n${result}` }
    : { status: "failed", result };
}

/** A run for the model to read: more of the logs where a step failed, and the child runs that made it fail. */
async function reportRun(run: RunRecord, history: History, depth = 0): Promise<string> {
  const lines = [`Run ${run.runId} of ${run.dag}: ${run.status}${run.error ? `. ${run.error}` : ""}`];
  if (Object.keys(run.outputs).length > 0) lines.push(`Outputs: ${JSON.stringify(run.outputs)}`);
  for (const step of [...run.steps, ...run.handlers]) {
    lines.push(...(await stepLines(step, run.runId, history)));
    if (step.status !== "failed" || depth >= DEEPEST_CHILD) continue;
    let shown = 0;
    for (const runId of step.childRunIds) {
      const child = runRecord(await history.state(runId));
      if (child.status === "succeeded") continue;
      lines.push(indented(await reportRun(child, history, depth + 1)));
      if (++shown === MOST_CHILDREN) break;
    }
  }
  return lines.join("\n");
}

async function stepLines(
  { name, status, exitCode, error, stdoutFile, stderrFile }: StepRecord,
  runId: string,
  { files }: History,
): Promise<string[]> {
  const failed = status === "failed" || status === "aborted";
  const log = async (label: string, file: string | null): Promise<string[]> => {
    const tail =
      file === null ? "" : await files.tail(runId, file, failed ? FAILED_TAIL_BYTES : OTHER_TAIL_BYTES);
    return tail === "" ? [] : [indented(`${label}:\n${indented(tail)}`)];
  };
  return [
    `- ${name}: ${status}${exitCode ? `, exit code ${exitCode}` : ""}${error ? ` (${error})` : ""}`,
    ...(await log("stdout", stdoutFile)),
    ...(await log("stderr", stderrFile === stdoutFile ? null : stderrFile)),
  ];
}

function indented(text: string): string {
  return text.replace(/^/gm, "  ");
}

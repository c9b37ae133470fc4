import { UserError } from "../../base/user-error.ts";
import { cutOffOutcome, WAITING } from "../../conversation/tool.ts";
import { planRun } from "../../dag-library/dry-run.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { LOST_RUN_ERROR } from "../../store/events.ts";
import { runRecord } from "../../store/records.ts";
import { shortPath } from "../short-path.ts";
import { type AuthorTool, type Bench, define, type Request, type Result } from "./author-tool.ts";
import { DAG_NAME, openDag, PARAMS, paramsOf } from "./check.ts";
import { reportRun } from "./run-report.ts";

export const RUN_DAG: AuthorTool = {
  definition: define(
    "run_dag",
    "Runs a DAG to its end, and gives each step's status and the end of its output.",
    {
      name: DAG_NAME,
      "params?": PARAMS,
    },
  ),
  async plan(request, bench) {
    const { workspace } = bench;
    const path = workspace.dagFile(request.texts.get("name") ?? "");
    const reach = await workspace.access.reach(path);
    if (reach.guard === "keys") throw new UserError(`${path} may hold keys, so it is not run from a chat.`);
    const params = paramsOf(request);
    const open = async (): Promise<LoadedDag> => {
      const loaded = openDag(workspace, path);
      await planRun(loaded, params, workspace.site.engine.library);
      return loaded;
    };
    // Why a file does not load quotes it, so one that may not be read is opened only once that is allowed.
    const loaded = reach.guard ? undefined : await open();
    const dag = workspace.dagName(path);
    const name = dag ?? shortPath(path, workspace.workingDir);
    const shown = params.entries.map(({ name, value }) => `${name} = ${JSON.stringify(value.text)}`);
    return {
      dag,
      permission: {
        title: `Run ${name}?`,
        detail: [shortPath(reach.path, workspace.workingDir), ...shown].join("\n"),
        grant:
          loaded && !loaded.dag.asTool.approval
            ? { key: `run ${reach.path}`, label: `running ${name}` }
            : undefined,
      },
      run: async () => carry(loaded ?? (await open()), request, bench),
    };
  },
  // The earlier child brings its own DAG, whatever has become of the file.
  resume: async (request, bench) =>
    bench.log.childRunIds.has(request.callId) ? carry(bench.context.loaded, request, bench) : undefined,
};

export const RUN_STATUS: AuthorTool = {
  definition: define("run_status", "Shows how a run stands, with the logs of the steps that failed.", {
    "name?": "Show this DAG's latest run",
    "run_id?": "Show this run. With neither, the latest run of any DAG is shown",
  }),
  async plan({ texts }, { workspace }) {
    const { history } = workspace.site.engine;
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

async function carry(
  loaded: LoadedDag,
  request: Request,
  { context, workspace, budgets }: Bench,
): Promise<Result> {
  const { callId, signal } = request;
  const child = { loaded, params: paramsOf(request), callId, key: callId, budgets };
  const { record } = await context.runChild({ ...child, trigger: "tool", repeats: "never" });
  if (record.status === "waiting") return WAITING;
  if (record.error === LOST_RUN_ERROR) return cutOffOutcome(`Run ${record.runId} of ${record.dag}`);
  const result = await reportRun(record, workspace.site.engine.history);
  if (record.status === "succeeded" || record.status === "partially_succeeded") return result;
  return signal.aborted
    ? { status: "interrupted", result: `The user stopped the run. It may have had effects.\n${result}` }
    : { status: "failed", result };
}

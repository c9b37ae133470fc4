import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { processSetting } from "./process/setting.ts";
import type { Run, RunSetup } from "./run.ts";
import { RUN_LOG_NAME } from "./run-log.ts";

/** Steps of any type may count on the DAG's container, and a resumed run must release it even if no step uses it. */
export async function holdContainer(run: Run, setup: RunSetup, signal: AbortSignal): Promise<void> {
  const { family, loaded, journal } = run;
  if (run.inherited || loaded.dag.blocks.container === undefined) return;
  const { secrets } = family.keeper;
  await family.executors.holdContainer?.({
    loaded,
    run: setup,
    signal,
    secrets,
    stopping: processSetting(run, setup.workingDir, signal),
    stderr: {
      write: (text) => appendFileSync(join(setup.logFolder, RUN_LOG_NAME), secrets.mask(String(text))),
    },
    warn: (text) => journal.record({ type: "run.warning", text }),
    hostVariable: setup.hostVariable,
    allowedHostVariable: (name) => family.allowedVariables[name],
  });
}

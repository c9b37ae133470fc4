import type { RunListener } from "../runtime/host.ts";
import { runRecord } from "../store/records.ts";
import type { RunState } from "../store/run-state.ts";
import { DagwrightError, rethrow } from "./error.ts";
import { EventLog, publicEvent } from "./events.ts";
import { followerOf } from "./follower.ts";
import type { Engine, Run, RunRecord, RunStatus } from "./types.ts";
import { unlessAborted } from "./unless-aborted.ts";

const NOT_FAILURES: readonly RunStatus[] = ["succeeded", "partially_succeeded", "waiting"];

/** A copy, since a record shares objects with the run's state, and through it with other engines. */
export function publicRecord(state: RunState): RunRecord {
  return structuredClone(runRecord(state));
}

/** Begins `carry`, and gives its handle at the first event or on `begin`. What `carry` throws before that is thrown here. */
export async function runHandle(
  engine: Pick<Engine, "status" | "stop">,
  carry: (listener: RunListener, begin: (state: RunState) => void) => Promise<RunState>,
): Promise<Run> {
  const events = new EventLog();
  let begin: (state: RunState) => void = () => {};
  const begun = new Promise<RunState>((resolve) => {
    begin = resolve;
  });
  const ended = carry((event, state) => {
    begin(state);
    const shown = publicEvent(event, state);
    if (shown) events.add(shown);
  }, begin).finally(() => events.end());
  // The race also listens to `ended` for good, so a failure that nobody waits for is not an unhandled one.
  const { runId, started } = await Promise.race([begun, ended]).catch(rethrow);
  const ref = Object.freeze({ runId, dag: started.dag });
  return {
    ref,
    status: () => engine.status(ref),
    stop: () => engine.stop(ref),
    async wait({ signal } = {}) {
      const run = publicRecord(await unlessAborted(ended, signal && followerOf(signal)).catch(rethrow));
      if (NOT_FAILURES.includes(run.status)) return run;
      throw new DagwrightError(`${run.dag} ${run.status} (run ${runId}). ${run.error ?? ""}`.trim(), { run });
    },
    async *events() {
      yield* events.read();
      await ended.catch(rethrow);
    },
  };
}

/** For a dry run, of which the journal knows nothing. */
export function unrecordedHandle(run: RunRecord): Run {
  const record = async (): Promise<RunRecord> => run;
  return {
    ref: { runId: run.runId, dag: run.dag },
    status: record,
    stop: record,
    wait: record,
    async *events() {},
  };
}

import type { Command } from "commander";
import { UserError } from "../base/user-error.ts";
import type { Engine } from "../engine/engine.ts";
import { runRecord } from "../store/records.ts";
import { renderQueued, renderQueues } from "../tui/lists.ts";
import { describeWait } from "../tui/run-view.ts";
import { newRunOf, settingsOf, withEngine } from "./context.ts";
import { note, print, printJson, stdoutStyle } from "./output.ts";

interface Options {
  readonly queue?: string;
  readonly runId?: string;
  readonly dagRun?: string;
  readonly json?: boolean;
  readonly quiet?: boolean;
}

export function enqueue(dag: string, words: readonly string[], command: Command): Promise<void> {
  const { queue, json, quiet } = command.optsWithGlobals<Options>();
  return withEngine(settingsOf(command), async (engine) => {
    const request = newRunOf(engine.library, dag, words, command.opts());
    const state = await engine.enqueue({ ...request, queue, trigger: "enqueue" });
    if (json) printJson(runRecord(state));
    else print(state.runId);
    const wait = quiet ? undefined : await engine.queues.waitOf(state);
    if (wait) note(describeWait(state.runId, wait));
  });
}

export function dequeue(queue: string | undefined, command: Command): Promise<void> {
  const options = command.opts<Options>();
  return withEngine(settingsOf(command), async (engine) => {
    const run = runRecord(await engine.dequeue(await runToDequeue(engine, queue, options)));
    if (options.json) printJson(run);
    else note(`Run ${run.runId} of ${run.dag} was taken out of queue ${run.queue}.`);
  });
}

async function runToDequeue(engine: Engine, queue: string | undefined, options: Options): Promise<string> {
  const [, dag, runId] = /^(?:(.*):)?([^:]*)$/s.exec(options.dagRun ?? options.runId ?? "") ?? [];
  if (runId) {
    const run = runRecord(await engine.history.select({ dag: dag || undefined, runId }));
    // Other commands take the DAG's name in this place.
    if (queue === undefined || queue === run.queue || queue === run.dag) return runId;
    throw new UserError(
      `Run ${runId} is not in queue ${queue}. Check the id, or leave the queue's name out.`,
    );
  }
  const [first] = queue === undefined ? [] : await engine.queues.waitingIn(queue, 1);
  if (first !== undefined) return first;
  const problem = queue === undefined ? "Name a queue or give --run-id" : `Nothing waits in queue ${queue}`;
  throw new UserError(`${problem}. See what is queued with "dagwright queues".`);
}

export function listQueues(queue: string | undefined, command: Command): Promise<void> {
  const show = <Row>(rows: Row[], render: () => string, whenEmpty: string): void => {
    if (command.opts<Options>().json) printJson(rows);
    else if (rows.length > 0) print(render());
    else note(whenEmpty);
  };
  return withEngine(settingsOf(command), async ({ queues, history }) => {
    if (queue === undefined) {
      const all = await queues.list();
      return show(
        all,
        () => renderQueues(all, stdoutStyle),
        'Nothing is queued. Queue a run with "dagwright enqueue".',
      );
    }
    const waiting = new Map(
      (await history.states({ queue, statuses: ["queued"] })).map((run) => [run.runId, run]),
    );
    const states = (await queues.waitingIn(queue)).flatMap((runId) => waiting.get(runId) ?? []);
    show(states.map(runRecord), () => renderQueued(states, stdoutStyle), `Nothing waits in queue ${queue}.`);
  });
}

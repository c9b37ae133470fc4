import { existsSync, readFileSync, statSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { StringDecoder } from "node:string_decoder";
import type { Command } from "commander";
import { stripControls } from "../base/terminal-text.ts";
import { UserError } from "../base/user-error.ts";
import type { Engine, Finished } from "../engine/engine.ts";
import type { RunFiles } from "../history/run-files.ts";
import { inOrder } from "../runtime/frontier.ts";
import { UNMET_PRECONDITION } from "../runtime/outcome.ts";
import type { RunControls } from "../runtime/runner.ts";
import { runRecord } from "../store/records.ts";
import { howToAnswer } from "../tui/questions.ts";
import type { GlobalOptions } from "./context.ts";
import { note, printJson } from "./output.ts";
import { withControls } from "./run-controls.ts";

/** Up to here, setting up a stream takes longer than the printing. */
const SHORT_OUTPUT_BYTES = 64 * 1024;

/** Shows a run's progress, stops it on Ctrl-C, prints its result and sets the exit code. */
export async function followRun(
  command: Command,
  { history: { files } }: Engine,
  run: (controls: RunControls) => Promise<Finished>,
): Promise<Finished> {
  const { quiet = false, json = false } = command.optsWithGlobals<GlobalOptions & { json?: boolean }>();
  const finished = await withControls(quiet, run, files);
  const { status, error } = finished.state;
  if (json) printJson(runRecord(finished.state));
  else if (!finished.handedOver) await printLastOutput(finished, files);
  if (finished.handedOver) {
    if (!quiet)
      note(`The answer is recorded, and run ${finished.state.runId} goes on in the process that has it.`);
    return finished;
  }
  if (error !== undefined) note(error);
  if (finished.retry)
    note((await import("../tui/queue-wait.ts")).describeWait(finished.state.runId, finished.retry));
  if (!quiet) for (const asked of finished.asked) note(howToAnswer(asked.state.runId, asked));
  const hadNothingToDo = status === "aborted" && error?.startsWith(UNMET_PRECONDITION);
  const fine = status === "succeeded" || status === "waiting" || hadNothingToDo;
  process.exitCode = fine ? 0 : 1;
  return finished;
}

/** A pipe gets a program's bytes as they are. A terminal, or a model's reply, gets no control codes. */
async function printLastOutput({ state, loaded }: Finished, files: RunFiles): Promise<void> {
  const last = inOrder(loaded.dag.steps).findLast(({ name }) => state.step(name).stdoutFile !== undefined);
  const file = last && state.step(last.name).stdoutFile;
  if (file === undefined) return;
  const asText = process.stdout.isTTY || last?.action === "chat.completion";
  if (!state.place && existsSync(file) && statSync(file).size <= SHORT_OUTPUT_BYTES) {
    process.stdout.write(asText ? stripControls(readFileSync(file, "utf8")) : readFileSync(file));
    return;
  }
  async function* shown(chunks: AsyncIterable<Buffer>): AsyncIterable<string | Buffer> {
    const decoder = new StringDecoder("utf8");
    for await (const chunk of chunks) yield asText ? stripControls(decoder.write(chunk)) : chunk;
    if (asText) yield decoder.end();
  }
  const log = await files.logAt(state, file);
  // A reader that leaves early, as `head` does, is no failure of the run.
  await pipeline(shown(log.read()), process.stdout, { end: false }).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
  });
}

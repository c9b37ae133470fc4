import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import { CONTROLLER_ACTION } from "../dag/step.ts";
import type { Library } from "../dag-library/library.ts";
import { type Executor, type Executors, withExecutors } from "../runtime/executor.ts";
import type { Host } from "../runtime/host.ts";
import type { NewRun } from "../runtime/new-run.ts";
import { type RunControls, Runner } from "../runtime/runner.ts";
import { EXECUTORS } from "../steps/catalog.ts";
import { CHAT } from "../steps/chat/spec.ts";
import { StoreError } from "../store/store.ts";
import { Places } from "./places.ts";
import { Playback } from "./playback.ts";
import { Player } from "./player.ts";
import { everyCall, type Recording } from "./recording.ts";
import { allMatch, type ReplayReport } from "./report.ts";
import { type Staging, stage } from "./stage.ts";

export interface ReplayRequest extends Pick<Staging, "folder" | "trusted"> {
  readonly recording: Recording;
  /** Tools whose recorded results are used. */
  readonly stubs: readonly string[];
  /** Takes the place of the first conversation's file. */
  readonly dag?: string;
}

/** A replay whose DAGs have all been found. Nothing runs before it is called. */
export type Replay = (controls: RunControls) => Promise<ReplayReport>;

export async function prepareReplay(host: Host, library: Library, request: ReplayRequest): Promise<Replay> {
  const { recording, folder, trusted } = request;
  const { conversations } = recording;
  const stubs = checkedStubs(request);
  const places = new Places(recording, host.runsFolder);
  const chosen = request.dag === undefined ? undefined : library.locate(request.dag);
  const staged: { run: NewRun; playback: Playback }[] = [];
  for (const recorded of conversations) {
    const file = recorded.file === conversations[0]?.file ? chosen : undefined;
    const run = await stage(recorded, file, { host, library, places, folder, trusted });
    staged.push({ run, playback: new Playback(recorded, places, stubs) });
  }
  return async (controls) => {
    for (const { run, playback } of staged)
      if (!controls.stop?.aborted)
        playback.error = await play(host, run, new Player(playback, places), controls);
    const reports = staged.map(({ playback }) => playback.report());
    return { matches: allMatch(reports), recordedRunId: recording.runId, conversations: reports };
  };
}

/** Gives the reason, if the conversation was not played to its end. */
async function play(
  host: Host,
  run: NewRun,
  player: Player,
  controls: RunControls,
): Promise<string | undefined> {
  const executors = executorsWith(player);
  try {
    const state = await new Runner(
      { ...host, notify: undefined, workers: undefined },
      executors,
      run.loaded,
      controls,
    ).start(run);
    // An agent's step may have failed in the recording too, which is for its call to compare.
    return state.status === "partially_succeeded" ? undefined : state.error;
  } catch (error) {
    if (error instanceof StoreError || !(error instanceof UserError)) throw error;
    return error.message;
  }
}

/** No step may ask a real model, however far beneath a tool it is. */
function executorsWith(player: Player): Executors {
  const play: Executor = (context) => player.execute(context);
  return withExecutors(EXECUTORS, { [CHAT.action]: play, [CONTROLLER_ACTION]: play });
}

/** A misspelled stub would let the tool that it was meant to hold back run. */
function checkedStubs({ recording, stubs }: ReplayRequest): Set<string> {
  const called = [...new Set(everyCall(recording.conversations).map(({ tool }) => tool))];
  const stranger = stubs.find((name) => !called.includes(name));
  if (stranger === undefined) return new Set(stubs);
  throw new UserError(
    `The recording has no call of "${stranger}" to stub.${didYouMean(stranger, called)} It calls ${called.join(", ") || "no tool"}.`,
  );
}

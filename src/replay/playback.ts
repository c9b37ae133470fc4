import { CallPlayback } from "./call-playback.ts";
import type { Places } from "./places.ts";
import { callsIn, type RecordedConversation } from "./recording.ts";
import type { ConversationReport } from "./report.ts";

/** One recorded conversation on its way through a replay. */
export class Playback {
  readonly recorded: RecordedConversation;
  /** By call id, each with the conversations that its tool held. */
  readonly calls = new Map<string, { readonly call: CallPlayback; readonly beneath: readonly Playback[] }>();
  /** The run whose step plays it. Undefined until one does. */
  runId: string | undefined;
  error: string | undefined;

  constructor(recorded: RecordedConversation, places: Places, stubs: ReadonlySet<string>) {
    this.recorded = recorded;
    for (const call of callsIn(recorded)) {
      const beneath = (call.conversations ?? []).map((nested) => new Playback(nested, places, stubs));
      this.calls.set(call.id, { call: new CallPlayback(call, places, stubs), beneath });
    }
  }

  report(): ConversationReport {
    const { dag, step } = this.recorded;
    const unplayed = this.runId === undefined ? "The step was not reached." : null;
    const calls = [...this.calls.values()].map(({ call, beneath }) =>
      call.report(beneath.map((playback) => playback.report())),
    );
    return { dag, step, runId: this.runId ?? null, error: this.error ?? unplayed, calls };
  }
}

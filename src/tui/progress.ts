import type { RunFiles } from "../history/run-files.ts";
import type { RunListener } from "../runtime/host.ts";
import { describeEvent } from "../runtime/run-log.ts";

export interface ProgressView {
  readonly listener: RunListener;
  say(text: string): void;
  /** Draws nothing while `work` has the terminal. */
  whilePaused<T>(work: () => Promise<T>): Promise<T>;
  /** Leaves the stream ready for other output. */
  close(): void;
}

/** A live view on a terminal, and a plain line for each event anywhere else. Quiet keeps only the warnings. */
export async function openProgress(
  stream: NodeJS.WriteStream,
  quiet: boolean,
  files?: RunFiles,
): Promise<ProgressView> {
  if (!quiet && stream.isTTY && process.env.TERM !== "dumb")
    return new (await import("./live-progress.ts")).LiveProgress(stream, files);
  return {
    listener(event, state) {
      if (event.type === "reply.delta") return;
      if (quiet && event.type !== "run.warning" && event.type !== "conversation.notice") return;
      const line = describeEvent(event, state);
      if (line !== undefined) stream.write(`${line}\n`);
    },
    say: (text) => void stream.write(`${text}\n`),
    whilePaused: (work) => work(),
    close() {},
  };
}

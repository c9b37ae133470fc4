import { oneLine } from "../base/display-text.ts";
import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import type { Trigger } from "../store/events.ts";

/** Any other run is a part of something that is under way: another run, a chat, or a client's call. */
const OF_THEIR_OWN: readonly Trigger[] = ["manual", "api", "schedule", "catchup", "webhook", "enqueue"];

/** The queue that a run waits in and counts against, if it has one. */
export function queueOf(dag: Dag, trigger: Trigger, chosen?: string): string | undefined {
  if (!OF_THEIR_OWN.includes(trigger)) return undefined;
  if (chosen === undefined) return ownQueue(dag);
  if (/^[^\p{C}]{1,200}$/u.test(chosen)) return chosen;
  throw new UserError(
    `"${oneLine(chosen, 60)}" cannot be a queue's name. Use 1 to 200 printable characters.`,
  );
}

export function ownQueue({ blocks, name }: Dag): string {
  return String(blocks.queue ?? "") || name;
}

import { UserError } from "../../base/user-error.ts";
import { JournalConflict, StoreError } from "../../store/store.ts";
import { type Ledger, type StartAction, slotRunId, stillToFire } from "./ledger.ts";
import { schedulesOf } from "./schedules.ts";
import type { ScheduledDag, ScheduleSite } from "./site.ts";
import { lastSlots } from "./slots.ts";
import { DAY_MS } from "./zone.ts";

/** Far enough back to find the 29th of February. */
const LONGEST_INTERVAL_MS = 9 * 366 * DAY_MS;

/** Queues a slot's run, or else says why it is dropped. Throws where another attempt may do better. */
export async function startSlot(
  site: ScheduleSite,
  dag: ScheduledDag,
  duty: StartAction,
  ledger: Ledger,
): Promise<{ readonly reason: string; readonly trouble?: boolean } | undefined> {
  const success = duty.kind === "restart" ? undefined : await successFor(site, dag, duty, ledger);
  if (success !== undefined)
    return { reason: `run ${success} has already succeeded, and skip_if_successful is set` };
  const trigger = duty.kind === "catchup" ? "catchup" : "schedule";
  try {
    const [runId, onlyIf] = [slotRunId(dag.key, duty.slot), stillToFire(dag.key, duty.slot)];
    await site.enqueue(dag, { runId, trigger, scheduledAt: duty.slot, onlyIf });
    return undefined;
  } catch (error) {
    if (error instanceof JournalConflict) return { reason: "it has already been acted on" };
    if (error instanceof UserError && !(error instanceof StoreError))
      return { reason: error.message, trouble: true };
    throw error;
  }
}

/** A success since the slot before. That slot's own run does not count, or every other slot would be dropped. */
async function successFor(
  site: ScheduleSite,
  dag: ScheduledDag,
  { slot, kind }: StartAction,
  { since }: Ledger,
): Promise<string | undefined> {
  const { start, skipIfSuccessful } = schedulesOf(dag.loaded.dag);
  if (!skipIfSuccessful) return undefined;
  const before = { after: slot - LONGEST_INTERVAL_MS, until: slot - 1 };
  const [from = since] = lastSlots(start, before, 1, site.timezone);
  const runs = await site.runs(dag, {
    statuses: ["succeeded"],
    from,
    to: kind === "start" ? undefined : slot,
  });
  return runs.find(({ topLevel, scheduledAt }) => topLevel && scheduledAt === undefined)?.runId;
}

// The stored record of which of a DAG's slots have been dealt with, which all schedulers of a store share.

import { createHash } from "node:crypto";
import { timeInId } from "../runtime/new-run.ts";
import type { StateCondition, StateKey, StateStore } from "../store/store.ts";

const LEDGERS = { scope: "scheduler", namespace: "ledger" };
const MOST_RANGES = 16;

/** The time later than the first instant and up to the second. */
type TimeRange = readonly [after: number, until: number];

/** What the schedulers of one store know of one DAG. A stored format, which outlives the DAG's runs. */
export interface Ledger {
  /** Identifies the schedule that the rest is about. Empty once the DAG has none. */
  readonly times: string;
  /** When that schedule was first seen. */
  readonly since: number;
  /** Slots up to here have been decided on. */
  readonly seen: number;
  /** Time whose slots never fire again, wherever a clock is set to. Sorted. */
  readonly spent: readonly TimeRange[];
  /** Missed slots that are still to run, oldest first. */
  readonly owed: readonly number[];
  /** The start that follows a stop. */
  readonly restart?: { readonly slot: number; readonly waitMs: number; readonly dueAt: number };
  /** When runs were last stopped. */
  readonly stoppedAt?: number;
  /** The pending action: one that has been decided on, and is not yet known to be done. */
  readonly duty?: PendingAction;
}

/** An action that is written down before it is taken, so that it survives the scheduler that chose it. */
export type PendingAction = SlotAction & {
  /** The scheduler that is doing it, and when it last said so. */
  readonly holder: string;
  readonly heldAt: number;
};

export type SlotAction =
  StartAction | { readonly kind: "stop"; readonly slot: number; readonly runIds: readonly string[] };

export interface StartAction {
  readonly kind: "start" | "catchup" | "restart";
  readonly slot: number;
}

/** One DAG's ledger, by its file's path within the DAG folder, which is the same on every machine. */
export class LedgerEntry {
  readonly #state: StateStore;
  readonly #key: StateKey;

  constructor(state: StateStore, key: string) {
    this.#state = state;
    this.#key = { ...LEDGERS, key };
  }

  /**
   * Applies `change` to the ledger as it stands, again if another scheduler writes in between. A change
   * that gives no ledger, or the same one, writes nothing.
   */
  async update<Change extends { readonly ledger: Ledger | undefined }>(
    change: (ledger: Ledger | undefined) => Change | Promise<Change>,
  ): Promise<Change> {
    for (;;) {
      const entry = await this.#state.readState(this.#key);
      const changed = await change(entry && (JSON.parse(entry.value) as Ledger));
      const value = changed.ledger && JSON.stringify(changed.ledger);
      if (value === undefined || value === entry?.value) return changed;
      const write = { value, hash: digest(value), outside: false };
      if ((await this.#state.writeState(this.#key, write, entry?.version ?? 0)) !== undefined) return changed;
    }
  }
}

/**
 * To be called before a slot's run is deleted. If its scheduler died just after queueing it, the run is the only
 * sign that the slot has fired.
 */
export async function markFired(state: StateStore, runId: string, slot: number): Promise<void> {
  const ledgers = await state.listState({ ...LEDGERS, prefix: "" });
  const own = ledgers.find(({ key }) => slotRunId(key, slot) === runId);
  if (own === undefined) return;
  await new LedgerEntry(state, own.key).update((ledger) => ({
    ledger: ledger && isToFire(ledger, slot) ? { ...ledger, duty: undefined } : undefined,
  }));
}

/** Keeps a scheduler that was frozen from firing a slot again, after another fired it and its run was deleted. */
export function stillToFire(key: string, slot: number): StateCondition {
  return {
    key: { ...LEDGERS, key },
    holds: (entry) => entry !== undefined && isToFire(JSON.parse(entry.value) as Ledger, slot),
  };
}

function isToFire({ duty }: Ledger, slot: number): boolean {
  return duty?.slot === slot && duty.kind !== "stop";
}

/** The same for every scheduler and every attempt, so the journal refuses a slot's second run. */
export function slotRunId(key: string, slot: number): string {
  return `${timeInId(slot)}-${digest(key).slice(0, 10)}`;
}

export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

export function rangeAround(spent: readonly TimeRange[], instant: number): TimeRange | undefined {
  return spent.find(([after, until]) => after < instant && instant <= until);
}

/** Beyond the limit the oldest gap closes: its slots were missed, and now stay so. */
export function withRange(spent: readonly TimeRange[], added: TimeRange): readonly TimeRange[] {
  if (added[0] >= added[1]) return spent;
  const merged: [number, number][] = [];
  const sorted = [...spent, added].sort(([a], [b]) => a - b);
  for (const [index, [after, until]] of sorted.entries()) {
    const last = merged.at(-1);
    if (last && (after <= last[1] || sorted.length - index >= MOST_RANGES))
      last[1] = Math.max(last[1], until);
    else merged.push([after, until]);
  }
  return merged;
}

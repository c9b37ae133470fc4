import type { Parcel } from "../../dispatch/delivery/lanes.ts";
import type { Launcher } from "../../schedule/launcher.ts";
import type { Placement } from "../../store/selector.ts";
import type { Queues } from "../scheduling/queues.ts";
import type { Fleet } from "./fleet.ts";

export interface Site {
  readonly launcher: Launcher;
  readonly queues: Queues;
  readonly fleet: Fleet;
}

/** Every run that should have a job, going by the journal. */
export async function owedJobs(site: Site): Promise<Parcel[]> {
  const unlimited = (await site.fleet.store.findUnlimited()).flatMap(parcelOf);
  return [...unlimited, ...(await headsOf(site))];
}

/** The runs that their queues have room for. */
export async function headsOf({ launcher, queues }: Site, only?: ReadonlySet<string>): Promise<Parcel[]> {
  const { store } = launcher.host;
  const parcels: Parcel[] = [];
  for (const { queue, queued, running } of await store.queueLoads()) {
    const limit = queues.limitOf(queue) - running;
    if (queued === 0 || limit <= 0 || only?.has(queue) === false) continue;
    parcels.push(...(await store.findQueued({ queue, dueBy: Date.now(), limit })).flatMap(parcelOf));
  }
  return parcels;
}

function parcelOf(run: { runId: string; dueAt: number; placement?: Placement; isChild?: boolean }): Parcel[] {
  const { runId, dueAt, placement = {}, isChild = false } = run;
  return placement === "local" ? [] : [{ runId, dueAt, lane: { selector: placement, isChild } }];
}

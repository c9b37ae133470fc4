// With a shared store a run may move between machines. Its place is the home and the folders that it has on one.

import { randomUUID } from "node:crypto";
import { linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const ID_FILE = ".home";

/** Where a run of a shared store was set up. */
export interface RunPlace {
  /** From `homeId`. */
  readonly home: string;
  /** Stands for `RunStarted.folder`. */
  readonly folder: string;
  /** The working folder where the DAG names none. */
  readonly workingDir: string;
  /** Set on a worker, or away from where the run began: what stands for the folder of the DAG's file. */
  readonly freshFolder?: string;
  /** Names the worker process that ran it, so that a stop there spares what other workers started for the same tree. */
  readonly carrier?: string;
}

const ids = new Map<string, string>();

/** Tells homes apart. Paths cannot, being the same in every container, nor can host names, which change in one. */
export function homeId(runsFolder: string): string {
  const id = ids.get(runsFolder) ?? readId(runsFolder) ?? createId(runsFolder);
  ids.set(runsFolder, id);
  return id;
}

/** Whether the paths that were recorded at that place mean the same on this machine. */
export function isOnThisMachine({ home, folder }: RunPlace): boolean {
  return readId(dirname(folder)) === home;
}

function readId(runsFolder: string): string | undefined {
  try {
    return readFileSync(join(runsFolder, ID_FILE), "utf8");
  } catch {
    return undefined;
  }
}

function createId(runsFolder: string): string {
  const id = randomUUID();
  const draft = join(runsFolder, `${ID_FILE}-${id}`);
  try {
    mkdirSync(runsFolder, { recursive: true });
    writeFileSync(draft, id);
    try {
      // Unlike a write, this is never seen half done.
      linkSync(draft, join(runsFolder, ID_FILE));
    } catch {
      writeFileSync(join(runsFolder, ID_FILE), id, { flag: "wx" });
    } finally {
      rmSync(draft);
    }
  } catch {
    // Another process was first, or this home cannot be written, which does not keep it from queueing runs.
  }
  return readId(runsFolder) ?? id;
}

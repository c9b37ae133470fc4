import { dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { isWithin } from "../../base/is-within.ts";
import { homeId, type RunPlace } from "../../store/place.ts";
import type { Run } from "../run.ts";

/** Where this process keeps a run's files. */
export function placeOf(run: Run): RunPlace {
  const { runsFolder } = run.family.host;
  const { state } = run.journal;
  const { started, runId } = state;
  const home = homeId(runsFolder);
  const folder = join(runsFolder, runId);
  const above = run.parent?.journal.state.place;
  const isWhereItBegan =
    started.folder === folder && started.source.origin?.home === home && !state.place?.freshFolder;
  if (isWhereItBegan && (above ? !above.freshFolder : state.worker === undefined))
    return { home, folder, workingDir: started.defaultWorkingDir };
  // Runs in one process share it, as they would share their files' folder.
  const freshFolder = above?.freshFolder ?? join(folder, "work");
  const workingDir = (started.trigger === "tool" && callersFolder(run, home)) || freshFolder;
  return { home, folder, workingDir, freshFolder, carrier: above?.carrier ?? `${runId} ${state.losses}` };
}

/** The working folder of the step that called a tool, if that step runs in this process. */
function callersFolder({ parent, journal: { state } }: Run, home: string): string | undefined {
  if (!parent) return undefined;
  const { place } = state;
  if (state.attempt === 1) return state.started.defaultWorkingDir;
  const { prepared, place: above } = parent.journal.state;
  if (!place?.freshFolder || !above?.freshFolder) return prepared?.workingDir;
  if (place.home === home || !isWithin(place.workingDir, place.freshFolder)) return place.workingDir;
  return join(above.freshFolder, relative(place.freshFolder, place.workingDir));
}

/** A relative path cannot leave a fresh folder, around which there are only other runs. */
export function inFreshFolder(freshFolder: string, path: string): string {
  return resolve(isAbsolute(path) ? path : join(freshFolder, resolve(sep, path)));
}

/** Whether it lies among the runs' folders of that place's home. */
export function isInHome({ folder }: RunPlace, path: string): boolean {
  return isWithin(path, dirname(folder));
}

import type { DagFile } from "../../dag/dag.ts";
import type { DagOrigin } from "../../store/dag-source.ts";
import { homeId } from "../../store/place.ts";
import type { RunState } from "../../store/run-state.ts";
import type { Host, LoadedDag } from "../host.ts";
import { Texts } from "../texts.ts";
import { type Definition, Definitions } from "./definitions.ts";
import { gatherDefinitions } from "./gather.ts";

/** A file's definitions are gathered once for a family of runs, however often it is called. */
const gathered = new WeakMap<object, WeakMap<DagFile, Promise<string | undefined>>>();

export async function originOf(family: { readonly host: Host }, loaded: LoadedDag): Promise<DagOrigin> {
  if (loaded.definitions) return loaded.definitions.origin;
  const { host } = family;
  const ofFamily = gathered.get(family) ?? new WeakMap<DagFile, Promise<string | undefined>>();
  const definitions = ofFamily.get(loaded.file) ?? gatherDefinitions(host, loaded);
  gathered.set(family, ofFamily.set(loaded.file, definitions));
  return { home: homeId(host.runsFolder), dagsFolder: host.dags.folder, definitions: await definitions };
}

/** Undefined for a run that has only ever been carried where it began, which goes on reading the DAG folder. */
export async function definitionsOf(host: Host, state: RunState): Promise<Definitions | undefined> {
  const { origin } = state.started.source;
  if (!origin) return undefined;
  const isOrigin = origin.home === homeId(host.runsFolder);
  if (isOrigin && !state.queued && state.worker === undefined && !state.place?.freshFolder) return undefined;
  const texts = Texts.of(host.store);
  const files = origin.definitions ? (JSON.parse(await texts.read(origin.definitions)) as Definition[]) : [];
  const keys = files.flatMap(({ text, base, parts }) => [
    text,
    base?.text ?? text,
    ...parts.map(([, key]) => key),
  ]);
  const read = await Promise.all(
    [...new Set(keys)].map(async (key) => [key, await texts.read(key)] as const),
  );
  return new Definitions(origin, files, new Map(read), isOrigin ? undefined : host.dags.folder);
}

import type { DagSource } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import type { Host, LoadedDag } from "./host.ts";
import { Texts } from "./texts.ts";

export async function saveSource(tree: { readonly host: Host }, loaded: LoadedDag): Promise<DagSource> {
  const { store } = tree.host;
  const { dag, file, base } = loaded;
  const save = (text: string): Promise<string> => Texts.of(store).save(text);
  return {
    path: file.path,
    text: await save(file.text),
    // A DAG that was renamed for this run is not found, and is the file's first.
    document: Math.max(0, file.dags.indexOf(dag)),
    base: base && { path: base.path, text: await save(base.text) },
    origin: await tree.host.workers?.saveDefinitions(tree, loaded),
  };
}

/** The DAG as it was when the run started, whatever has become of its file. */
export async function restoreDag(host: Host, state: RunState): Promise<LoadedDag> {
  const { store } = host;
  const { source, dag: name } = state.started;
  const read = (key: string): Promise<string> => Texts.of(store).read(key);
  const base = source.base && { path: source.base.path, text: await read(source.base.text) };
  const definitions = source.origin && (await host.workers?.readDefinitions(host, state));
  const file = host.dags.restore({ path: source.path, text: await read(source.text) }, base, definitions);
  const dag = file.dags[source.document] ?? file.dags[0];
  return { file, base, definitions, dag: { ...dag, name } };
}

import { jsonMembers } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import { planRun } from "../dag-library/dry-run.ts";
import type { Engine } from "../engine/engine.ts";
import type { LoadedDag } from "../runtime/host.ts";
import type { GivenParams } from "../runtime/setup/params.ts";
import { outside } from "../values/scope.ts";
import { servedDagFile } from "./dag-folder.ts";
import { isLocked } from "./dag-review.ts";
import type { StartRequest } from "./rest.ts";

export interface CheckedStart extends Omit<StartRequest, "params"> {
  readonly loaded: LoadedDag;
  readonly params: GivenParams;
}

/** `json` is a `StartRequest`. Parameters that would fail the run are refused here, before there is one. */
export async function checkStart(
  { library, extensions }: Engine,
  name: string,
  json: string,
): Promise<CheckedStart> {
  const { runId, labels, queue }: StartRequest = JSON.parse(json);
  const loaded = library.open(servedDagFile(library.folder, name));
  const entries = [...textsAt(json, "params")].map(([name, text]) => ({ name, value: outside(text) }));
  if (entries.length > 0 && isLocked(loaded.dag, "param"))
    throw new UserError(`${name} has run_config.disable_param_edit. Start it without "params".`);
  if (runId !== undefined && isLocked(loaded.dag, "run_id"))
    throw new UserError(`${name} has run_config.disable_run_id_edit. Start it without "runId".`);
  const params = { entries, declaredOnly: true };
  await planRun(loaded, params, library, extensions.executors);
  return { loaded, params, runId, labels, queue };
}

/** The members of a request's field, spelled as they were sent, so that a long number keeps its digits. A null is left out. */
export function textsAt(json: string, field: "params" | "inputs"): Map<string, string> {
  const written = jsonMembers(json).get(field) ?? "{}";
  const parsed: Record<string, unknown> = JSON.parse(written);
  const texts = new Map([...jsonMembers(written)].filter(([name]) => parsed[name] !== null));
  for (const [name, text] of texts) {
    if (/[\0\p{Surrogate}]/u.test(text))
      throw new UserError(`"${name}" holds a NUL character or half of a surrogate pair. Remove it.`);
  }
  return texts;
}

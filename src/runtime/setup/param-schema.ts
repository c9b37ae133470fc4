import { resolve } from "node:path";
import { readTextFile } from "../../base/decode-text.ts";
import { isJsonObject, type JsonObject, jsonMembers, tryParseJson } from "../../base/json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Param } from "../../dag/dag.ts";
import { paramsFromSchema } from "../../dag/params.ts";
import { selectJsonText } from "../../values/references.ts";
import { fileFolder } from "../definitions.ts";
import type { LoadedDag } from "../host.ts";
import { paramProblems } from "./param-types.ts";
import { PASS_BY_NAME, type Slot } from "./params.ts";
import { yamlToJsonText } from "./yaml-to-json.ts";

const FETCH_TIMEOUT_MS = 30_000;

export interface DeclaredParams {
  readonly entries: readonly Param[];
  /** Set for the JSON Schema forms. */
  readonly schema?: JsonObject;
}

/** A run asks more than once, and must be given the same answer. */
const fetched = new WeakMap<LoadedDag, DeclaredParams>();

/** A DAG's parameters, once a schema that it names by path or URL has been read. */
export async function declaredParams(loaded: LoadedDag): Promise<DeclaredParams> {
  const { entries, schema: place } = loaded.dag.params;
  if (typeof place !== "string") return { entries, schema: place };
  const declared = fetched.get(loaded) ?? (await readSchema(place, loaded));
  fetched.set(loaded, declared);
  return declared;
}

async function readSchema(place: string, loaded: LoadedDag): Promise<DeclaredParams> {
  const { dag, file, definitions } = loaded;
  try {
    const json = yamlToJsonText(
      /^https?:\/\//.test(place)
        ? await download(place)
        : (definitions?.part(place, file.path) ?? readTextFile(resolve(fileFolder(loaded), place)).text),
    );
    const schema = tryParseJson(json);
    if (!isJsonObject(schema)) throw new Error("it is not a JSON object");
    return { entries: paramsFromSchema(schema, [...numericDefaults(json), ...dag.params.entries]), schema };
  } catch (error) {
    // All that `fetch` itself says is "fetch failed".
    const cause = errorMessage(error instanceof Error && error.cause ? error.cause : error);
    throw new UserError(
      `The params schema ${place} of ${dag.name} cannot be read: ${cause}. Correct params.schema.`,
    );
  }
}

/** Taken from the text, since the parsed schema has `1.5` where the file has `1.50`. */
function numericDefaults(schema: string): Param[] {
  return [...jsonMembers(selectJsonText(schema, ".properties") ?? "{}")].flatMap(([name, property]) => {
    const text = selectJsonText(property, ".default") ?? "";
    return /^-?\d/.test(text) ? [{ name, default: text, required: false }] : [];
  });
}

async function download(url: string): Promise<string> {
  const response = await fetch(url, { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
  if (!response.ok) throw new Error(`the server answered ${response.status}`);
  return response.text();
}

const composed = new WeakMap<readonly Param[], JsonObject>();

/** Throws unless the values fit what the DAG declares. Those named in `unknown` are taken on trust. */
export async function checkParams(
  declared: DeclaredParams,
  slots: readonly Slot[],
  unknown: ReadonlySet<string | undefined> = new Set(),
): Promise<void> {
  const { entries } = declared;
  const problems = entries.flatMap(({ name, required }, index) =>
    required && !slots[index]?.value ? [`"${name}" is required`] : [],
  );
  if (declared.schema || entries.some((entry) => entry.schema)) {
    const schema = declared.schema ?? composed.get(entries) ?? composeSchema(entries);
    const found = await paramProblems(schema, entries, slots);
    problems.push(
      ...found.filter((problem) => ![...unknown].some((name) => problem.startsWith(`"${name}"`))),
    );
  }
  if (problems.length === 0) return;
  throw new UserError(`Invalid parameters: ${[...new Set(problems)].join("; ")}.`, PASS_BY_NAME);
}

function composeSchema(entries: readonly Param[]): JsonObject {
  const properties = entries.flatMap(({ name, schema }) =>
    name !== undefined && schema ? [[name, schema] as const] : [],
  );
  const schema = { type: "object", properties: Object.fromEntries(properties) };
  composed.set(entries, schema);
  return schema;
}

import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import { expandJson } from "../../values/expand.ts";
import type { Scope } from "../../values/scope.ts";

/** The keys that we read or add to. Docker matches the others whatever their case. */
const KNOWN_KEYS = [
  ...["Image", "Cmd", "Entrypoint", "Env", "User", "WorkingDir", "Labels", "Tty", "ExposedPorts", "Volumes"],
  ...[
    "StopSignal",
    "AutoRemove",
    "Binds",
    "PortBindings",
    "NetworkMode",
    "Init",
    "ReadonlyRootfs",
    "Resources",
  ],
];
const NUMERIC_KEY = /^(?:memory.*|cpu(?:shares|period|quota|count)|nanocpus|shmsize|pidslimit)$/i;

/** One of Docker's own option blocks, whose keys people write in any case. */
export function rawBlock(written: Json | undefined): JsonObject {
  const entries = Object.entries(isJsonObject(written) ? written : {}).map(([key, value]): [string, Json] => {
    const bare = key.replaceAll("_", "");
    return [KNOWN_KEYS.find((known) => known.toLowerCase() === bare.toLowerCase()) ?? bare, value];
  });
  // Go's client nests the limits under a name that the API does not have.
  const { Resources, ...block } = Object.fromEntries(entries);
  return Resources === undefined ? block : { ...rawBlock(Resources), ...block };
}

/** Fills in references, leaving out the keys that are read as settings of our own. */
export function expandRaw(block: JsonObject, scope: Scope): JsonObject {
  const { Image, Env, User, WorkingDir, Binds, AutoRemove, ...rest } = block;
  return Object.fromEntries(
    Object.entries(rest).map(([key, written]) => {
      const { json } = expandJson(written, scope);
      const isNumber = NUMERIC_KEY.test(key) && typeof json === "string" && /^-?\d+$/.test(json);
      return [key, isNumber ? Number(json) : json];
    }),
  );
}

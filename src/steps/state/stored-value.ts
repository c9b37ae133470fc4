import { createHash } from "node:crypto";
import { isJsonObject, type Json } from "../../base/json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { StateAccess } from "../../runtime/executor.ts";
import type { StateEntry, StateWrite } from "../../store/state.ts";
import { refuseNul } from "../../values/expand.ts";
import { authored } from "../../values/scope.ts";
import type { SealedValue, Secrets } from "../../values/secrets.ts";

const MAX_BYTES = 1024 * 1024;

/** Each string is sealed by itself, so the JSON stays valid whatever a secret has become when it is read again. */
interface Stored {
  readonly masked: Json;
  /** By the string's place among the value's strings. */
  readonly secrets: Record<number, SealedValue["secrets"]>;
}

export function sealState(json: Json, outside: boolean, known: Secrets): StateWrite {
  const secrets: Stored["secrets"] = {};
  const masked = mapStrings(json, (text, place) => {
    refuseNul(text, "with.value");
    const sealed = known.seal(authored(text));
    secrets[place] = sealed.secrets;
    return sealed.text;
  });
  const text = JSON.stringify(masked);
  if (Buffer.byteLength(text) > MAX_BYTES)
    throw new UserError(
      "with.value is over the limit of 1 MiB. Write it to a file, and keep the file's path.",
    );
  const value = JSON.stringify({ masked, secrets } satisfies Stored);
  // Of the masked text, since a hash of a weak password gives it away.
  return { value, outside, hash: createHash("sha256").update(text).digest("hex") };
}

export function unsealState({ key, value }: StateEntry, state: StateAccess): Json {
  const { masked, secrets } = JSON.parse(value) as Stored;
  try {
    return mapStrings(
      masked,
      (text, place) => state.unseal({ ...authored(text), secrets: secrets[place] }).text,
    );
  } catch (error) {
    const cause = error instanceof UserError ? errorMessage(error) : "only the run that set it knew it.";
    throw new UserError(
      `The state "${key}" holds a secret that cannot be read again: ${cause} Or set the entry anew.`,
    );
  }
}

/** Also sorts keys, so that a string's place does not depend on how the value was written. */
function mapStrings(json: Json, change: (text: string, place: number) => string): Json {
  let place = 0;
  const visit = (node: Json): Json => {
    if (typeof node === "string") return change(node, place++);
    if (Array.isArray(node)) return node.map(visit);
    if (!isJsonObject(node)) return node;
    return Object.fromEntries(
      Object.keys(node)
        .sort()
        .map((key) => [key, visit(node[key] ?? null)]),
    );
  };
  return visit(json);
}

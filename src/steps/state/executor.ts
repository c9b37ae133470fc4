import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { isJsonObject, type Json, jsonMembers } from "../../base/json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Execution, Executor, StateAccess, StepContext } from "../../runtime/executor.ts";
import {
  type StateEntry,
  type StateKey,
  type StateSpace,
  type StateWrite,
  StoreError,
} from "../../store/store.ts";
import { expandJson, refuseNul } from "../../values/expand.ts";
import { authored } from "../../values/scope.ts";
import type { SealedValue, Secrets } from "../../values/secrets.ts";
import { printList, printReport } from "../json-report.ts";
import { Options } from "../options.ts";

/** Scope, namespace and key together must fit in an entry of a PostgreSQL index. */
const MAX_NAME_BYTES = 1024;

const MAX_BYTES = 1024 * 1024;

interface Change {
  readonly old: StateEntry | undefined;
  readonly version: number;
  readonly hash: string | undefined;
}

/** Each string is sealed by itself, so the JSON stays valid whatever a secret has become when it is read again. */
interface Stored {
  readonly masked: Json;
  /** By the string's position among the value's strings. */
  readonly secrets: Record<number, SealedValue["secrets"]>;
}

async function get(context: StepContext): Promise<Execution> {
  const options = Options.of(context);
  const at = keyOf(context);
  const entry = await context.state.store.readState(at);
  if (!entry && options.flag("required"))
    throw new UserError(
      `There is no state ${describe(at)}. Set it first, or replace "required" with a "default".`,
    );
  const fallback = options.written.default;
  const value = entry
    ? unsealState(entry, context.state)
    : fallback && expandJson(fallback, context.scope).json;
  const { version = 0, hash } = entry ?? {};
  return report(
    context,
    { operation: "get", ...at, found: entry !== undefined, version, hash, value },
    entry,
  );
}

async function set(context: StepContext): Promise<Execution> {
  const at = keyOf(context);
  const createOnly = Options.of(context).flag("create_only");
  const { old, version, hash } = await change(context, at, (entry) => {
    if (entry && createOnly)
      throw new UserError(
        `The state ${describe(at)} exists, and create_only is set. Delete it first, or use another key.`,
      );
    return true;
  });
  return report(context, { operation: "set", ...at, version, hash, created: !old });
}

async function diff(context: StepContext): Promise<Execution> {
  const at = keyOf(context);
  const update = Options.of(context).flag("update") ?? true;
  const current = expandJson(context.step.options.value ?? null, context.scope).json;
  const differs = (entry?: StateEntry): boolean =>
    !entry || !isDeepStrictEqual(unsealState(entry, context.state), current);
  const { old, version, hash } = await change(context, at, (entry) => update && differs(entry));
  const previous = old && unsealState(old, context.state);
  const found = { changed: differs(old), foundPrevious: old !== undefined };
  return report(context, { operation: "diff", ...at, ...found, version, hash, current, previous }, old);
}

async function remove(context: StepContext): Promise<Execution> {
  const at = keyOf(context);
  return report(context, { operation: "delete", ...at, deleted: await context.state.store.deleteState(at) });
}

async function list(context: StepContext): Promise<Execution> {
  const { store } = context.state;
  const options = Options.of(context);
  const space = spaceOf(context);
  const prefix = options.text("prefix") ?? "";
  refuseNul(prefix, options.name("prefix"));
  const withValues = options.flag("include_values");
  const limit = Math.trunc(options.number("limit") ?? 0);
  const summaries = await store.listState({ ...space, prefix, limit: limit > 0 ? limit : undefined });
  let outside = false;
  async function* entries(): AsyncGenerator<object> {
    for (const summary of summaries) {
      const whole = withValues ? await store.readState({ ...space, key: summary.key }) : undefined;
      if (withValues && !whole) continue;
      const { key, version, hash, createdAt, updatedAt, outside: marked } = whole ?? summary;
      outside ||= marked;
      const times = { createdAt: new Date(createdAt), updatedAt: new Date(updatedAt) };
      yield { ...space, key, version, hash, ...times, value: whole && unsealState(whole, context.state) };
    }
  }
  try {
    await printList(context, { operation: "list", ...space, prefix }, "entries", entries());
  } catch (error) {
    // What was printed so far can still be captured, so a failure is marked as outside text too.
    if (!(error instanceof UserError) || error instanceof StoreError) throw error;
    return { exitCode: 1, error: error.message, outside };
  }
  return { outside };
}

/** Prints the members, and offers each as an output of the step. `shown` is the entry whose value is among them. */
function report(context: StepContext, members: object, shown?: StateEntry): Execution {
  printReport(context, members);
  return { outside: shown?.outside, declared: jsonMembers(JSON.stringify(members)) };
}

/** Writes the step's value if `wanted` says so of the entry, and asks again if another run wrote in between. */
async function change(
  context: StepContext,
  at: StateKey,
  wanted: (entry: StateEntry | undefined) => boolean,
): Promise<Change> {
  const options = Options.of(context);
  const expected = options.number("expected_version");
  const { json, outside } = expandJson(options.written.value ?? null, context.scope);
  const write = sealState(json, outside || options.value("key")?.outside === true, context.secrets);
  for (;;) {
    context.signal.throwIfAborted();
    const old = await context.state.store.readState(at);
    const found = old?.version ?? 0;
    if (expected !== undefined && expected !== found) {
      throw new UserError(
        `The state ${describe(at)} has version ${found}, and expected_version is ${expected}. Read it again, then write.`,
      );
    }
    if (!wanted(old)) return { old, version: found, hash: old?.hash };
    const version = await context.state.store.writeState(at, write, found);
    if (version !== undefined) return { old, version, hash: write.hash };
  }
}

function describe({ scope, namespace, key }: StateKey): string {
  return `"${key}" (scope ${scope}, namespace ${namespace})`;
}

export const STATE_EXECUTORS = { get, set, diff, list, delete: remove } satisfies Record<string, Executor>;

function spaceOf(context: StepContext): StateSpace {
  const options = Options.of(context);
  const scope = options.choice("scope", ["dag", "root_dag", "global", "custom"]) ?? "dag";
  if (scope === "custom" || options.has("namespace"))
    return { scope, namespace: nameIn(context, "namespace") };
  const { dagName, rootDagName } = context.state;
  return { scope, namespace: { dag: dagName, root_dag: rootDagName, global: "_" }[scope] };
}

function keyOf(context: StepContext): StateKey {
  return { ...spaceOf(context), key: nameIn(context, "key") };
}

function nameIn(context: StepContext, option: string): string {
  const text = Options.of(context).text(option) ?? "";
  refuseNul(text, `with.${option}`);
  // The store would turn every lone surrogate into one character, and so mix up different keys.
  if (text === "" || Buffer.byteLength(text) > MAX_NAME_BYTES || /\p{Surrogate}/u.test(text))
    throw new UserError(
      `with.${option} must be 1 to ${MAX_NAME_BYTES} bytes of valid text. Check what it refers to.`,
    );
  if (context.secrets.mask(text) !== text)
    throw new UserError(
      `with.${option} holds a secret, which would be stored in the clear. Put secrets in the value.`,
    );
  return text;
}

function sealState(json: Json, outside: boolean, known: Secrets): StateWrite {
  const secrets: Stored["secrets"] = {};
  const masked = mapStrings(json, (text, position) => {
    refuseNul(text, "with.value");
    const sealed = known.seal(authored(text));
    secrets[position] = sealed.secrets;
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

function unsealState({ key, value }: StateEntry, state: StateAccess): Json {
  const { masked, secrets } = JSON.parse(value) as Stored;
  try {
    return mapStrings(
      masked,
      (text, position) => state.unseal({ ...authored(text), secrets: secrets[position] }).text,
    );
  } catch (error) {
    const cause = error instanceof UserError ? errorMessage(error) : "only the run that set it knew it.";
    throw new UserError(
      `The state "${key}" holds a secret that cannot be read again: ${cause} Or set the entry anew.`,
    );
  }
}

/** Also sorts keys, so that a string's position does not depend on how the value was written. */
function mapStrings(json: Json, change: (text: string, position: number) => string): Json {
  let position = 0;
  const visit = (node: Json): Json => {
    if (typeof node === "string") return change(node, position++);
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

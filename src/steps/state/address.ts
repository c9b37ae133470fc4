import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { StateKey, StateSpace } from "../../store/state.ts";
import { refuseNul } from "../../values/expand.ts";
import { Options } from "../options.ts";

/** Scope, namespace and key together must fit in an entry of a PostgreSQL index. */
const MAX_NAME_BYTES = 1024;

export function spaceOf(context: StepContext): StateSpace {
  const options = Options.of(context);
  const scope = options.choice("scope", ["dag", "root_dag", "global", "custom"]) ?? "dag";
  if (scope === "custom" || options.has("namespace"))
    return { scope, namespace: nameIn(context, "namespace") };
  const { dagName, rootDagName } = context.state;
  return { scope, namespace: { dag: dagName, root_dag: rootDagName, global: "_" }[scope] };
}

export function keyOf(context: StepContext): StateKey {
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

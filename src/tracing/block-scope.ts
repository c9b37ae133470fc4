import { UserError } from "../base/user-error.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { Imports } from "../runtime/setup/imports.ts";
import {
  constsOf,
  identityFacts,
  storedSlots,
  withFacts,
  withParams,
} from "../runtime/setup/run-variables.ts";
import type { SecretKeeper } from "../runtime/setup/secret-keeper.ts";
import { fileFolder } from "../runtime/travel/definitions.ts";
import { Options } from "../steps/options.ts";
import type { RunState } from "../store/run-state.ts";
import { expand, expandPath } from "../values/expand.ts";
import type { Value } from "../values/scope.ts";
import { EMPTY_SCOPE, withVariables } from "../values/scope.ts";

/**
 * The `otel` block over the run's names. The runtime's own scope will not do: a run whose set-up fails has none,
 * and is traced too. Set-up's commands must not run twice, so a name that cannot be read or that holds a
 * command is left undefined.
 */
export function otelOptions(loaded: LoadedDag, state: RunState, keeper: SecretKeeper): Options {
  const { dag } = loaded;
  const workingDir = state.prepared?.workingDir ?? state.defaultWorkingDir;
  const folders = [workingDir, fileFolder(loaded)];
  const imports = new Imports(keeper);
  const host = (name: string): string | undefined => imports.dotenvValue(name) ?? keeper.hostVariable(name);
  const identity = withFacts({ ...EMPTY_SCOPE, consts: constsOf(dag) }, identityFacts(state, dag.name));
  let scope = withParams(identity, storedSlots(state, keeper));
  const pathOf = (text: string): string => expandPath(text, scope, { host }).text;

  const stronger = new Map<string, Value>();
  const setEnv = (): void => {
    scope = withVariables(scope, stronger);
    for (const { name, value } of dag.env)
      if (!value.includes("`") && !stronger.has(name))
        scope = withVariables(scope, [[name, expand(value, scope, { host })]]);
  };
  // Paths may name `env`, and `env` may name what those files hold, so it is read before and after them.
  const bare = scope;
  setEnv();
  for (const path of dag.dotenv) ifReadable(() => imports.loadDotenv(pathOf(path), folders, scope));
  for (const [name, value] of imports.exported(state)) stronger.set(name, value);
  for (const secret of dag.secrets)
    ifReadable(() =>
      stronger.set(secret.name, imports.readSecret({ ...secret, key: pathOf(secret.key) }, folders)),
    );
  scope = bare;
  setEnv();
  return new Options(dag.blocks.otel, { scope, workingDir, host }, "otel");
}

function ifReadable(read: () => void): void {
  try {
    read();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
}

import { foldKey } from "./fields/define.ts";
import type { StepTypeSpec } from "./step-type.ts";

export const SHELL_ACTION = "shell";

/** Prefixes of Dagu's step types that load here but cannot run. */
const UNSUPPORTED_PREFIXES = new Set([
  "k8s",
  "kubernetes",
  "s3",
  "redis",
  "git",
  "gha",
  "githubaction",
  "github-action",
  "wiki",
  "function",
  "agent",
]);

/** The part before the first dot: `file` for `file.read`. */
export function actionPrefix(action: string): string {
  return action.split(".", 1)[0] ?? action;
}

export function isUnsupportedAction(action: string): boolean {
  const isPackaged = action.includes("@") || action.startsWith("source:");
  return isPackaged || UNSUPPORTED_PREFIXES.has(foldKey(actionPrefix(action)));
}

/** Looks step types up by their names, new and old. A later type replaces an earlier one of the same name. */
export class StepCatalog {
  readonly #byAction: ReadonlyMap<string, StepTypeSpec>;

  constructor(stepTypes: readonly StepTypeSpec[]) {
    this.#byAction = new Map(stepTypes.map((spec) => [spec.action, spec]));
  }

  get(action: string): StepTypeSpec | undefined {
    return this.#byAction.get(action);
  }

  actions(): string[] {
    return [...this.#byAction.keys()];
  }

  withPrefix(prefix: string): string[] {
    return this.actions().filter((action) => actionPrefix(action) === prefix);
  }

  withOldType(type: string): StepTypeSpec[] {
    return [...this.#byAction.values()].filter((spec) => spec.oldSpelling?.types.includes(type));
  }

  oldTypes(): string[] {
    return [...this.#byAction.values()].flatMap((spec) => spec.oldSpelling?.types ?? [spec.action]);
  }
}

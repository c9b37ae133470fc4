import { createHash } from "node:crypto";
import { UserError } from "../../base/user-error.ts";
import type { ChildRequest, StepContext } from "../../runtime/executor.ts";
import { placementIn } from "../../runtime/remote/placement.ts";
import type { RunRecord } from "../../store/records.ts";
import { expand } from "../../values/expand.ts";
import type { Value } from "../../values/scope.ts";
import { withVariables } from "../../values/scope.ts";
import { expandItems } from "../fan-out.ts";
import { itemParams, writtenParams } from "./child-params.ts";

/** The one run that a step asks for, or one for each item of its `parallel`. */
export function childRequests(context: StepContext): ChildRequest[] {
  const { step, scope } = context;
  if (!step.parallel) return [childRequest(context)];
  const items = expandItems(step.parallel.items, scope, "parallel", /[\s,;|]+/);
  if (items.length === 0)
    throw new UserError("parallel has no items. Give it some, or use foreach, which accepts none.");
  // Items that give the same target and parameters run once.
  const requests = items.map((item) => childRequest(context, item));
  return [...new Map(requests.map((request) => [identity(request), request])).values()];
}

function childRequest(context: StepContext, item?: Value): ChildRequest {
  const { dag, params: written } = context.step.options;
  const scope = item ? withVariables(context.scope, [["ITEM", item]]) : context.scope;
  const name = expand(String(dag), scope);
  if (name.outside && /(^|\/)\.\.(\/|$)|^[/~]/.test(name.text)) {
    throw new UserError(
      `The DAG name "${name.text}" comes from outside and is a path. Use the name of a DAG in the DAG folder.`,
    );
  }
  const params = item && written === undefined ? itemParams(item) : writtenParams(written, scope);
  return {
    loaded: context.dags.find(name.text, context.loaded),
    params,
    trigger: "child",
    placement: placementIn(context.step.workerSelector, scope, context.secrets),
    key: item ? itemKey(item, context) : "only",
  };
}

function identity({ loaded, params, placement }: ChildRequest): string {
  return JSON.stringify([
    loaded.file.path,
    loaded.dag.name,
    placement,
    params.entries.map(({ name, value }) => [name, value.text]),
  ]);
}

/**
 * Made of the item alone, since parameters may hold something, such as the time, that differs on resuming.
 * Secrets are left out: the key is stored, and must still match after one has changed.
 */
function itemKey(item: Value, { secrets }: StepContext): string {
  return createHash("sha256")
    .update(JSON.stringify(secrets.seal(item)))
    .digest("base64url")
    .slice(0, 22);
}

/** A run's parameters as one string, such as `in.txt NOTE="two words"`. */
export function paramWords({ params }: RunRecord): string {
  const words = Object.entries(params).map(([name, value]) => {
    const word = /^[^\s"\\]+$/.test(value) ? value : `"${value.replace(/["\\]/g, "\\$&")}"`;
    return /^\d+$/.test(name) ? word : `${name}=${word}`;
  });
  return words.join(" ");
}

import { identifyInterpreter, shebangWords } from "../../values/interpreter.ts";
import { findReferences, type Reference } from "../../values/references.ts";
import { outlineOf } from "../../values/shell/taint.ts";
import type { WrittenStep } from "../build/context.ts";
import { assignments } from "../build/readers.ts";
import type { Dag } from "../dag.ts";
import type { Report } from "../diagnostic.ts";
import type { Step } from "../step.ts";
import { SHELL_ACTION, type StepCatalog } from "../step-catalog.ts";
import { type Mapping, type Node, type Scalar, scalarsIn } from "../yaml/node.ts";
import { locationWithin } from "./locator.ts";
import {
  type Declared,
  type ReferenceContext,
  ReferenceRules,
  StepLevel,
  type StepPosition,
} from "./reference-rules.ts";

const ALWAYS_SET = `PATH HOME USER SHELL TMPDIR TERM LANG PWD HOSTNAME RANDOM SECONDS ITEM DAG_NAME DAG_RUN_ID
  DAG_RUN_LOG_FILE DAG_RUN_STATUS DAG_RUN_WORK_DIR DAG_RUN_ARTIFACTS_DIR DAG_RUN_STEP_NAME
  DAG_RUN_STEP_STDOUT_FILE DAG_RUN_STEP_STDERR_FILE DAG_WAITING_STEPS DAG_PARAMS_JSON
  DAGU_PARAMS_JSON DAGU_OUTPUT_FILE WEBHOOK_PAYLOAD WEBHOOK_HEADERS`.split(/\s+/);
const NEVER_EXPANDED = new Set(["id", "name", "description", "depends", "output_schema", "outputs"]);
const EXPANDED_AT_ROOT = ["env", "consts", "preconditions", "working_dir", "dotenv", "llm"];
const ASSIGNED_IN_SHELL = /\b(\w+)\s?\+?=|\b(?:for|read|local|declare|select|mapfile)((?: +-?\w+)+)/g;

interface WrittenDag {
  readonly root: Mapping;
  readonly steps: readonly WrittenStep[];
  readonly handlers: readonly WrittenStep[];
}

/** Warns of references that cannot resolve. One that stays as written is no error, so neither is this. */
export function checkReferences(
  dag: Dag,
  { root, steps, handlers }: WrittenDag,
  catalog: StepCatalog,
  report: Report,
): void {
  const rules = new ReferenceRules(declaredBy(dag, root), report);

  function checkNodes(nodes: readonly (Node | undefined)[], context: ReferenceContext): void {
    for (const scalar of nodes.flatMap((node) => (node ? [...scalarsIn(node)] : []))) {
      if (!scalar.text.includes("$")) continue;
      for (const reference of findReferences(scalar.text)) {
        const problem = reference.hasFallback ? undefined : rules.problem(reference, context);
        if (problem)
          report.warn(
            locationWithin(scalar, reference.start, reference.text),
            `${reference.text} will not resolve: ${problem}`,
          );
      }
    }
  }

  /** The shell would stop at such a reference with "bad substitution". */
  function checkRoots(step: Step, scripts: readonly Scalar[], context: ReferenceContext): void {
    for (const script of scripts) {
      const unknown = findReferences(script.text).filter(
        (reference) =>
          !reference.hasFallback &&
          rules.hasUnknownRoot(reference, context) &&
          !mayBeSetElsewhere(reference.root, dag) &&
          !rules.problem(reference, context),
      );
      for (const { root: name, start, text } of expandedByShell(unknown, script.text, step, dag)) {
        report.warn(
          locationWithin(script, start, text),
          `${text} will not resolve: no parameter, variable or step is named "${name}". Declare it, or write \\$ if the text is meant for another program.`,
        );
      }
    }
  }

  function checkStep(
    { step, written, body }: WrittenStep,
    positions: readonly StepPosition[],
    foreachKeys: readonly string[],
  ): void {
    const setsLocally = localNames(written);
    const verbatim = catalog.get(step.action)?.verbatim ?? [];
    const own = written
      .entries()
      .filter(({ key }) => !NEVER_EXPANDED.has(key) && key !== "with" && key !== "foreach");
    const options =
      written
        .map("with")
        ?.entries()
        .filter(({ key }) => !verbatim.includes(key)) ?? [];
    const foreach = written.map("foreach");
    checkNodes([...[...own, ...options].map(({ value }) => value), foreach?.get("items")], {
      positions,
      foreachKeys,
      setsLocally,
    });
    // A feature that cannot run may bring names of its own, and has its warning already.
    if (step.action === SHELL_ACTION && dag.unsupported.length === 0)
      checkRoots(step, written.scalars("run"), { positions, foreachKeys, setsLocally });
    if (body === undefined || step.foreach === undefined) return;
    const level = new StepLevel(step.foreach.steps);
    const keys = [...foreachKeys, step.foreach.as, "index", "key"];
    checkNodes([foreach?.get("key"), foreach?.get("collect")], {
      positions: [{ level }, ...positions],
      foreachKeys: keys,
      setsLocally,
    });
    for (const inner of body) checkStep(inner, [{ level, step: inner.step }, ...positions], keys);
  }

  const level = new StepLevel(dag.steps);
  // Any plain name at the top level may be the host's.
  const setsLocally = (name: string): boolean => name === name.toUpperCase();
  checkNodes(
    EXPANDED_AT_ROOT.map((key) => root.get(key)),
    { positions: [{ level }], foreachKeys: [], setsLocally },
  );
  for (const entry of steps)
    checkStep(entry, [dag.kind === "agent" ? { level } : { level, step: entry.step }], []);
  for (const handler of handlers) checkStep(handler, [{ level }], []);
}

function declaredBy({ params, env, secrets, consts }: Dag, root: Mapping): Declared {
  // A bare word is a required name when the DAG is called as a tool.
  const paramNames = params.entries.flatMap((param) => param.name ?? param.default ?? []);
  const others = [
    ...env,
    ...secrets,
    ...assignments(root.map("defaults")?.get("env")),
    ...assignments(root.map("container")?.get("env")),
  ].map(({ name }) => name);
  return {
    params: typeof params.schema === "string" ? undefined : new Set(paramNames),
    consts: new Set(consts.map(({ name }) => name)),
    variables: new Set([...ALWAYS_SET, ...paramNames, ...others]),
  };
}

/** A dotenv file, a schema or a caller may set a name that the DAG does not declare, by custom in capitals. */
function mayBeSetElsewhere(name: string, { dotenv, params }: Dag): boolean {
  return name === name.toUpperCase() || dotenv.length > 1 || typeof params.schema === "string";
}

function localNames(written: Mapping): (name: string) => boolean {
  let names: Set<string> | undefined;
  return (name) => {
    names ??= new Set(localWords(written));
    return names.has(name);
  };
}

function* localWords(written: Mapping): Generator<string> {
  for (const env of [
    written.get("env"),
    written.map("container")?.get("env"),
    written.map("with")?.get("env"),
  ]) {
    yield* assignments(env).map(({ name }) => name);
  }
  for (const script of [written.get("run"), written.map("with")?.get("command")]) {
    for (const { text } of script ? scalarsIn(script) : []) {
      for (const [, assigned, listed] of text.matchAll(ASSIGNED_IN_SHELL))
        yield* (assigned ?? listed ?? "").split(/\s+/);
    }
  }
}

/** Those of a script's references that a POSIX shell would expand: not in a comment, single quotes or a quoted heredoc. */
function expandedByShell(references: Reference[], script: string, { options }: Step, dag: Dag): Reference[] {
  if (references.length === 0) return [];
  const shell = (options.shell as string[] | undefined) ?? shebangWords(script) ?? dag.shell ?? ["sh"];
  if (identifyInterpreter(shell).kind !== "posix") return [];
  const { nodes } = outlineOf(script).parsed;
  const starts = new Set(nodes.flatMap(({ node }) => (node.type === "ParameterExpansion" ? node.pos : [])));
  return references.filter(({ start }) => starts.has(start));
}

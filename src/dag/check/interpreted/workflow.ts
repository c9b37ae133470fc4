import { isJsonObject, type Json } from "../../../base/json.ts";
import { wholeReference } from "../../../values/references.ts";
import type { Dag } from "../../dag.ts";
import type { Assignment, Step } from "../../step.ts";
import { givenParams } from "../given-params.ts";
import { Carrier, Carriers, merged } from "./carrier.ts";
import { WHOLE_OPTIONS } from "./dangers.ts";
import {
  textsIn,
  traceConditions,
  traceEvaluated,
  traceProgram,
  traceRun,
  traceUrl,
  valueIn,
  withEnv,
  wordOf,
} from "./fields.ts";
import { Parameters } from "./parameters.ts";
import { fileAt, type Surroundings } from "./surroundings.ts";

const MODEL_REPLY = { origin: "a model's reply" };
const ASKS_A_MODEL = new Set(["chat.completion", "harness.run"]);
const RUNS_COMMAND = new Set(["ssh.run", "docker.run", "container.run"]);

/** Follows text through one DAG, and into the others of its file that it calls. */
export class WorkflowTracer {
  readonly parameters: Parameters;
  /** What a caller gets back. */
  readonly outputs = new Carrier();
  readonly #dag: Dag;
  readonly #file: ReadonlyMap<string, WorkflowTracer>;

  constructor(dag: Dag, file: ReadonlyMap<string, WorkflowTracer>) {
    this.parameters = new Parameters(dag);
    this.#dag = dag;
    this.#file = file;
  }

  trace(interprets: Surroundings["interprets"]): void {
    const { params, env, preconditions, steps, handlers, baseHandlers, blocks } = this.#dag;
    const { byName, positions } = this.parameters;
    const start: Surroundings = {
      variables: byName,
      params: byName,
      positions,
      results: new Map(),
      foreach: new Map(),
      files: new Carriers(),
      interprets,
    };
    for (const [index, param] of params.entries.entries()) {
      const text = param.eval ?? param.default ?? "";
      this.parameters.set(index, traceEvaluated(text, start, param.eval !== undefined));
    }
    const around = withEnv([...env, ...envOf(blocks.container)], start);
    traceConditions(preconditions, around);
    this.#steps([...steps, ...Object.values({ ...baseHandlers, ...handlers })], around);
  }

  /** Returns what the steps yield together. */
  #steps(steps: readonly Step[], outer: Surroundings): Carrier {
    const results = new Map(outer.results);
    const around = { ...outer, results, variables: new Carriers(outer.variables) };
    const traced = steps.map((step) => ({ step, result: new Carrier() }));
    for (const { step, result } of traced) results.set(step.name, result);
    for (const { step, result } of traced) {
      if (step.id !== undefined) results.set(step.id, result);
      if (step.outputVariable) around.variables.get(step.outputVariable.name).takes([result]);
      if (step.stdout && "file" in step.stdout) fileAt(step.stdout.file, around).takes([result]);
      if (step.outputVariable || step.publishes || step.action === "outputs.write")
        this.outputs.takes([result]);
    }
    for (const { step, result } of traced) this.#step(step, result, { ...around, step });
    return merged(traced.map(({ result }) => result));
  }

  #step(step: Step, result: Carrier, outer: Surroundings): void {
    const { action, options, parallel, foreach, repeat, outputFields = {} } = step;
    const ownEnv = action === "shell" ? [] : envOf(options);
    const around = withEnv([...step.env, ...envOf(step.container), ...ownEnv], outer);
    if (parallel) around.variables.replace("ITEM", valueIn(parallel.items, around));
    if (ASKS_A_MODEL.has(action)) result.mark(MODEL_REPLY);
    // A fetch is outside text too, but a DAG that nothing outside can steer chose its source itself.
    if (action === "http.request")
      result.takes([new Carrier({ origin: "an HTTP response" }).takes([this.parameters.any])]);
    result.takes([around.files.replace("$DAGU_OUTPUT_FILE", undefined)]);
    result.takes(
      Object.values(outputFields).map((field) =>
        "value" in field ? valueIn(field.value, around) : undefined,
      ),
    );
    traceConditions([...step.preconditions, ...(repeat?.condition ? [repeat.condition] : [])], around);

    if (action === "http.request" || action === "wait.http") traceUrl(String(options.url), around);
    const [option = "", danger] = WHOLE_OPTIONS.get(action) ?? [];
    const whole = options[option];
    if (danger && typeof whole === "string" && wholeReference(whole))
      around.interprets(wordOf(whole, around).value, danger);

    if (foreach) {
      const items = valueIn(foreach.items, around);
      const names = new Map([
        ...around.foreach,
        [foreach.as, items],
        ...(foreach.key ? [["key", items] as const] : []),
      ]);
      result.takes([items, this.#steps(foreach.steps, { ...around, foreach: names })]);
    } else result.takes([this.#action(step, around)]);
  }

  #action(step: Step, around: Surroundings): Carrier {
    const { action, options } = step;
    if (action === "exec") return traceProgram(textsIn([options.command ?? "", options.args ?? []]), around);
    if (action === "dag.run" || action === "dag.enqueue") return this.#call(step, around);
    if (action !== "shell" && !RUNS_COMMAND.has(action)) {
      const words = textsIn(options).map((text) => wordOf(text, around));
      const printed = merged(words.flatMap(({ value, content }) => [value, content]));
      if (action === "file.write")
        fileAt(String(options.path), around).takes([valueIn(options.content, around)]);
      return printed;
    }
    const fallback = action === "shell" ? (this.#dag.shell ?? []) : [];
    const shell = typeof options.shell === "string" ? options.shell.split(/\s+/) : textsIn(options.shell);
    const commands = textsIn(options.commands ?? options.command);
    return merged(commands.map((text) => traceRun(text, { shell, fallback }, around)));
  }

  #call({ options, parallel }: Step, around: Surroundings): Carrier {
    const callee = this.#file.get(String(options.dag));
    const passesItem = parallel !== undefined && options.params === undefined;
    const given = givenParams(passesItem ? "$ITEM" : options.params);
    callee?.parameters.pass(given, ({ value }) => valueIn(value, around));
    // An item that is an object names parameters, and an agent's model sets those that the file leaves open.
    if (passesItem) callee?.parameters.open(around.variables.get("ITEM"));
    if (this.#dag.kind === "agent") {
      const fixed = new Set(given.flatMap(({ name }) => name ?? []));
      callee?.parameters.open(new Carrier().mark({ origin: "a tool's argument" }), fixed);
    }
    return callee?.outputs ?? valueIn(options.params, around);
  }
}

/** The `env` of a container block: a map, or a list of maps or of `NAME=value`. */
function envOf(block: Json | undefined): Assignment[] {
  return [(isJsonObject(block) && block.env) || []].flat().flatMap((entry) => {
    if (isJsonObject(entry))
      return Object.entries(entry).map(([name, value]) => ({ name, value: String(value) }));
    const [, name, value = ""] = /^([^=]*)=(.*)/s.exec(String(entry)) ?? [];
    return name === undefined ? [] : [{ name, value }];
  });
}

import type { JsonObject } from "../../base/json.ts";
import type { ChildRun, Executor } from "../../runtime/executor.ts";
import type { Value } from "../../values/scope.ts";
import { executionOf, fanOut, succeeded, summarise } from "../fan-out.ts";
import { childRequests, paramWords } from "./child-requests.ts";

/** Runs a child DAG, once or for each item of `parallel`, and prints the result as JSON. */
export const runDag: Executor = async (context) => {
  const { step, signal, stdout, runChild } = context;
  const requests = childRequests(context);
  const [only] = requests;
  if (only && !step.parallel) {
    const child = await runChild(only);
    stdout.write(`${JSON.stringify(report(child), null, 2)}\n`);
    return { ...executionOf([child]), published: new Map(Object.entries(texts(child.published))) };
  }
  const children = await fanOut(requests, step.parallel?.maxConcurrent ?? 1, signal, runChild);
  const outputs = children
    .filter(succeeded)
    .map((child) => texts(new Map([...child.published, ...child.captured])));
  stdout.write(
    `${JSON.stringify({ summary: summarise(children), results: children.map(report), outputs }, null, 2)}\n`,
  );
  return executionOf(children);
};

function report({ record, captured, published }: ChildRun): JsonObject {
  return {
    name: record.dag,
    dagRunId: record.runId,
    params: paramWords(record),
    outputs: texts(captured),
    outputValues: texts(published),
    status: record.status,
  };
}

function texts(values: ReadonlyMap<string, Value>): Record<string, string> {
  return Object.fromEntries([...values].map(([name, { text }]) => [name, text]));
}

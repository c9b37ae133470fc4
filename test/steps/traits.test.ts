import { resolve } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { customStepType } from "../../src/api/register.ts";
import { warnOfInterpretedText } from "../../src/dag/check/interpreted/warn.ts";
import type { StepType } from "../../src/steps/step-type.ts";
import { OPTIONS, warningsOf } from "../dag/helpers.ts";

const TRAITS = {
  kind: "other",
  runsOn: ["local"],
  interprets: {},
  prints: "other",
  outputs: "any",
  resumable: false,
} as const;

/** What the compiler says of a new step type with these fields. Only the files that declare `StepType` are read. */
function compileErrors(fields: object): string[] {
  const path = resolve("src/steps/new-type.ts");
  const type = JSON.stringify({ action: "new.type", description: "New.", options: {}, ...fields });
  const text = `import type { StepType } from "./step-type.ts"; export const NEW: StepType = ${type};`;
  const options = {
    strict: true,
    noEmit: true,
    noResolve: true,
    allowImportingTsExtensions: true,
    module: ts.ModuleKind.NodeNext,
    lib: ["lib.es5.d.ts"],
    types: [],
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => (name === path ? text : ts.sys.readFile(name));
  const declarations = ["src/steps/step-type.ts", "src/dag/step-type.ts", "src/dag/step.ts"];
  const program = ts.createProgram([path, ...declarations.map((name) => resolve(name))], options, host);
  return program
    .getSemanticDiagnostics(program.getSourceFile(path))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"));
}

test("a step type with all of its traits compiles", () => {
  expect(compileErrors({ traits: TRAITS })).toEqual([]);
});

test("a step type without traits does not compile", () => {
  expect(compileErrors({})).toEqual([expect.stringContaining("'traits' is missing")]);
});

test.each(Object.keys(TRAITS))("a step type without the trait %s does not compile", (name) => {
  expect(compileErrors({ traits: { ...TRAITS, [name]: undefined } })).toEqual([
    expect.stringContaining(`'${name}' is missing`),
  ]);
});

test("a new step type gets the warning for a model's query from its traits alone", () => {
  const plain = customStepType("duckdb.query", { run: async () => {} });
  const warnings = (type: StepType): string[] =>
    warningsOf(
      `steps:
        - { id: ask, action: chat.completion, with: { provider: local, model: m, prompt: hi }, output: SQL }
        - { id: load, depends: ask, action: duckdb.query, with: { query: $SQL } }`,
      {
        stepTypes: [...OPTIONS.stepTypes, type],
        review: (compiled, report) => warnOfInterpretedText(compiled, new Set(), report),
      },
    );
  expect(warnings(plain)).toEqual([]);
  expect(warnings({ ...plain, traits: { ...TRAITS, interprets: { query: "sql" } } })).toEqual([
    expect.stringContaining("it is the whole query"),
  ]);
});

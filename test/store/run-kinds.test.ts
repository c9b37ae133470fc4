import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

const TABLE = resolve("src/store/run-kinds.ts");
const EVENTS = resolve("src/store/events.ts");

/** The table's type errors, with these triggers added and these rows for them. Nothing else of src/ is compiled. */
function errorsWith(triggers: string, rows: string): string[] {
  const [list] = /export const TRIGGERS = \[[^\]]*/.exec(readFileSync(EVENTS, "utf8")) ?? [];
  const texts = new Map([
    [TABLE, readFileSync(TABLE, "utf8").replace("  manual: ", `${rows} manual: `)],
    [EVENTS, `${list}${triggers}] as const; export type Trigger = (typeof TRIGGERS)[number];`],
    [resolve("src/base/user-error.ts"), "export declare class UserError { constructor(...all: unknown[]); }"],
  ]);
  const options: ts.CompilerOptions = {
    strict: true,
    noEmit: true,
    allowImportingTsExtensions: true,
    module: ts.ModuleKind.Preserve,
    lib: ["lib.es2019.d.ts"],
    types: [],
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => texts.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram([TABLE], options, host);
  return program
    .getSemanticDiagnostics(program.getSourceFile(TABLE))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"));
}

test("a new kind of run compiles once it has a row", () => {
  expect(errorsWith('"poll"', "poll: TOP_LEVEL,")).toEqual([]);
});

test("a new kind of run without a row does not compile", () => {
  expect(errorsWith('"poll"', "")[0]).toContain("Property 'poll' is missing");
});

test("a row that leaves out a trait does not compile", () => {
  expect(errorsWith('"poll"', "poll: { usesQueue: true },")[0]).toMatch(
    /missing the following properties.*allows/,
  );
});

import { statSync } from "node:fs";
import { type DecodedText, readTextFile } from "../base/decode-text.ts";
import { errorCode, errorMessage, UserError } from "../base/user-error.ts";
import { compile, type LoadOptions } from "./compile.ts";
import type { DagFile } from "./dag.ts";
import type { Diagnostic } from "./diagnostic.ts";
import { MAX_FILE_BYTES, TOO_LARGE } from "./tree/limits.ts";
import { Report } from "./tree/report.ts";
import { Source } from "./tree/source.ts";

export type { LoadOptions } from "./compile.ts";

export interface LoadResult {
  /** Present exactly when no diagnostic is an error. */
  readonly file?: DagFile;
  readonly diagnostics: Diagnostic[];
}

const READ_PROBLEMS = new Map([
  ["ENOENT", "The file does not exist. Check the path."],
  ["EACCES", "The file cannot be read. Check its permissions."],
]);

/** `path` names the DAG and its diagnostics. Nothing is read, fetched or run. */
export function loadDagText(text: string, path: string, options: LoadOptions): LoadResult {
  return load({ text }, path, options);
}

export function loadDagFile(path: string, options: LoadOptions): LoadResult {
  let decoded: DecodedText;
  try {
    decoded = readWithinLimit(path);
  } catch (error) {
    const message = READ_PROBLEMS.get(errorCode(error) ?? "") ?? errorMessage(error);
    return { diagnostics: [{ severity: "error", message, file: path, line: 1, column: 1, excerpt: "" }] };
  }
  return load(decoded, path, options);
}

function readWithinLimit(path: string): DecodedText {
  const stats = statSync(path);
  if (stats.isDirectory()) throw new UserError("This is a folder. Name a workflow file in it.");
  if (stats.isCharacterDevice()) throw new UserError("This is a device. Name a workflow file.");
  if (stats.size > MAX_FILE_BYTES) throw new UserError(TOO_LARGE);
  return readTextFile(path);
}

function load({ text, warning }: DecodedText, path: string, options: LoadOptions): LoadResult {
  const source = new Source(path, text);
  const report = new Report();
  if (warning !== undefined)
    report.warn({ source, offset: Math.max(source.text.search(/\P{ASCII}/u), 0) }, warning);
  const file = compile(source, options, report)?.file;
  return file ? { file, diagnostics: report.diagnostics() } : { diagnostics: report.diagnostics() };
}

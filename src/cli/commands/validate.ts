import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import { type Diagnostic, formatDiagnostic } from "../../dag/diagnostic.ts";
import type { Library } from "../../dag-library/library.ts";
import { jsonOption } from "../arguments.ts";
import { type GlobalOptions, libraryOf } from "../context.ts";
import { filesNamed } from "../dag-paths.ts";
import { note, printJson } from "../output.ts";

interface Verdict {
  readonly file: string;
  readonly valid: boolean;
  readonly diagnostics: readonly Diagnostic[];
}

export function addValidateCommand(program: Command): void {
  program
    .command("validate")
    .description("check workflow files without running anything")
    .argument("[paths...]", "files, folders or DAG names (default: the DAG folder)")
    .addOption(jsonOption())
    .action(async (paths: string[], { json }: { json?: boolean }, command: Command) => {
      const library = libraryOf(command);
      const verdicts = await judge(library, paths.length > 0 ? paths : [undefined]);
      const invalid = verdicts.filter(({ valid }) => !valid).length;
      process.exitCode = invalid > 0 ? 1 : 0;
      if (json) return printJson(verdicts);
      for (const { diagnostics } of verdicts)
        for (const diagnostic of diagnostics) note(formatDiagnostic(diagnostic));
      if (command.optsWithGlobals<GlobalOptions>().quiet) return;
      const [only] = verdicts;
      if (only && verdicts.length === 1) note(`${only.file} is ${only.valid ? "valid" : "not valid"}.`);
      else note(`${verdicts.length - invalid} of ${verdicts.length} files are valid.`);
    });
}

async function judge(library: Library, paths: readonly (string | undefined)[]): Promise<Verdict[]> {
  const { Validator } = await import("../../dag-library/validation.ts");
  const found = paths.flatMap<string | Verdict>((path) =>
    orInvalid(path ?? library.folder, () => filesAt(library, path)),
  );
  const validator = new Validator(
    library,
    found.filter((file) => typeof file === "string"),
  );
  const verdictOn = (file: string): Verdict => {
    const { file: loaded, diagnostics } = validator.check(file);
    return { file, valid: loaded !== undefined, diagnostics };
  };
  return found.map((file) => (typeof file === "string" ? orInvalid(file, () => verdictOn(file)) : file));
}

function filesAt(library: Library, path: string | undefined): string[] {
  const files = filesNamed(library, path);
  if (files.length > 0) return files;
  throw new UserError("This folder has no .yaml or .yml file. Name a workflow file, or a folder of them.");
}

/** A path that leads nowhere is one more invalid file, so that the others are still checked. */
function orInvalid<T>(file: string, attempt: () => T): T | Verdict {
  try {
    return attempt();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return {
      file,
      valid: false,
      diagnostics: [{ severity: "error", message: error.message, file, line: 1, column: 1, excerpt: "" }],
    };
  }
}

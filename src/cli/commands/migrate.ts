import { randomUUID } from "node:crypto";
import {
  chmodSync,
  constants,
  copyFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import type { Command } from "commander";
import { readTextFile } from "../../base/decode-text.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { formatDiagnostic } from "../../dag/diagnostic.ts";
import { libraryOf } from "../context.ts";
import { note } from "../output.ts";

export function addMigrateCommand(program: Command): void {
  program
    .command("migrate")
    .description("print a workflow file in the current spelling, with its comments and meaning kept")
    .argument("<file>", "a file, or a name in the DAG folder")
    .option("-w, --write", "save it in place instead")
    .action(async (argument: string, { write }: { write?: boolean }, command: Command) => {
      const library = libraryOf(command);
      const { file } = library.open(library.locate(argument));
      const { migrate } = await import("../../dag/migrate.ts");
      const { text, diagnostics } = migrate(file.text, file.path, library.loadOptions(file.path));
      if (text === undefined) throw new UserError(diagnostics.map(formatDiagnostic).join("\n"));
      for (const warning of library.check(file.path).diagnostics) note(formatDiagnostic(warning));
      if (!write) process.stdout.write(text);
      else if (text === file.text) note(`${file.path} is in the current spelling already.`);
      else {
        if (readTextFile(file.path).warning !== undefined) keepOriginal(file.path);
        replaceFile(file.path, text);
        note(`Saved ${file.path}.`);
      }
    });
}

/** Its code page was a guess, and a wrong guess would otherwise garble its letters for good. */
function keepOriginal(path: string): void {
  const copy = `${path}.${Date.now()}.orig`;
  copyFileSync(path, copy, constants.COPYFILE_EXCL);
  note(`The file was not UTF-8. Check its letters; the original is kept as ${copy}.`);
}

/** By rename, so that a failure leaves the old file whole. A link's target is replaced, not the link. */
function replaceFile(path: string, text: string): void {
  const target = realpathSync(path);
  const draft = `${target}.${randomUUID()}.tmp`;
  try {
    writeFileSync(draft, text, { mode: 0o600, flush: true });
    chmodSync(draft, statSync(target).mode);
    renameSync(draft, target);
  } catch (error) {
    rmSync(draft, { force: true });
    throw new UserError(
      `${path} could not be saved, and is unchanged: ${errorMessage(error)}. Check that its folder is writable.`,
    );
  }
}

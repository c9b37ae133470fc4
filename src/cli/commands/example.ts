import type { Command } from "commander";
import { shipped } from "../../author/shipped.ts";
import { didYouMean } from "../../base/nearest.ts";
import { UserError } from "../../base/user-error.ts";
import { dagFilesIn, nameIn } from "../../dag-library/dag-files.ts";
import { Library } from "../../dag-library/library.ts";
import { jsonOption } from "../arguments.ts";
import { note, print, printJson, stdoutStyle } from "../output.ts";

export function addExampleCommand(program: Command): void {
  program
    .command("example")
    .description("list the example workflows, or print one")
    .argument("[name]", "an example's name or number")
    .addOption(jsonOption())
    .action(async (wanted: string | undefined, { json }: { json?: boolean }) => {
      const library = new Library(shipped("dags"), undefined);
      const examples = dagFilesIn(shipped("dags")).map((path, index) => {
        const { dag, file } = library.open(path);
        return {
          number: index + 1,
          name: nameIn(shipped("dags"), path),
          description: dag.description ?? "",
          file: path,
          text: file.text,
        };
      });
      if (wanted === undefined) {
        if (json) return printJson(examples);
        const rows = examples.map(({ number, name, description }) => [String(number), name, description]);
        print(
          (await import("../../tui/table.ts")).renderTable(["#", "NAME", "DESCRIPTION"], rows, stdoutStyle),
        );
        return note('Print one with "dagwright example NAME".');
      }
      const example = examples.find(({ number, name }) => name === wanted || String(number) === wanted);
      if (example && json) return printJson(example);
      if (example) {
        print(example.text.trimEnd());
        // An agent's example needs the script that lies beside it.
        return note(`Run it where it lies: dagwright start ${example.file}`);
      }
      const hint = didYouMean(
        wanted,
        examples.map(({ name }) => name),
      );
      throw new UserError(`There is no example "${wanted}".${hint} List them with "dagwright example".`);
    });
}

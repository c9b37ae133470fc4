import type { Command } from "commander";
import { givenParams, jsonOption, paramsOption } from "../arguments.ts";
import { libraryOf } from "../context.ts";
import { openForRun } from "../open-for-run.ts";
import { print, printJson, stdoutStyle } from "../output.ts";

export function addDryCommand(program: Command): void {
  program
    .command("dry")
    .description("check a DAG's parameters and show what would run, running nothing")
    .argument("<dag>", "a file, or a name in the DAG folder")
    .argument("[params...]", "parameters, after --, as NAME=value or by position")
    .addOption(paramsOption())
    .option("-N, --name <name>", "use this DAG name")
    .addOption(jsonOption())
    .action(
      async (
        dag: string,
        words: string[],
        options: { params?: string; name?: string; json?: boolean },
        command: Command,
      ) => {
        const { planRun } = await import("../../dag-library/dry-run.ts");
        const library = libraryOf(command);
        const loaded = openForRun(library, dag, options.name);
        const plan = await planRun(loaded, givenParams(options.params, words), library);
        if (options.json) printJson(plan);
        else print((await import("../../tui/plan-view.ts")).renderPlan(plan, stdoutStyle));
      },
    );
}

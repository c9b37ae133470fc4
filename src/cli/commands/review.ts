import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import type { RunFilterText } from "../../history/filters.ts";
import { loadWithInk } from "../../tui/load-with-ink.ts";
import { runIdOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { hasTerminal } from "./chat.ts";
import { addRunFilters } from "./history.ts";

export function addReviewCommand(program: Command): void {
  const review = program
    .command("review")
    .description("browse runs, conversations, tool calls and logs in the terminal")
    .argument("[dag]", "only this DAG's runs")
    .addOption(runIdOption("the run to show"));
  addRunFilters(review).action(
    (
      dag: string | undefined,
      { runId, ...filters }: RunFilterText & { runId?: string },
      command: Command,
    ) => {
      if (!hasTerminal()) {
        throw new UserError(
          'Review needs a terminal. In a script or a pipe, use "dagwright history", "calls", "transcript" or "logs", ' +
            'which take --json. For a browser, use "dagwright server".',
        );
      }
      return withEngine(settingsOf(command), async ({ history }) => {
        const { runReview } = await loadWithInk(() => import("../../tui/review/app.ts"));
        await runReview(history, { ...filters, dag: dag ?? filters.dag }, runId);
      });
    },
  );
}

import { join } from "node:path";
import type { Command } from "commander";
import { shipped } from "../../author/shipped.ts";
import type { JsonObject } from "../../base/json.ts";
import type { Settings } from "../../config/settings.ts";
import { firstConfiguredModel, SCRIPTED_PROVIDER } from "../../llm/providers.ts";
import { jsonOption } from "../arguments.ts";
import { settingsOf, withEngine } from "../context.ts";
import { followRun } from "../follow-run.ts";
import { note, print, stdoutStyle } from "../output.ts";

export function addDemoCommand(program: Command): void {
  program
    .command("demo")
    .description("have an agent report on the current folder, then show its tool calls")
    .addOption(jsonOption())
    .action(({ json }: { json?: boolean }, command: Command) => {
      const settings = settingsOf(command);
      return withEngine({ ...settings, llm: demoModel(settings) }, async (engine) => {
        const loaded = engine.library.open(join(shipped("dags"), "folder-report.yaml"));
        const request = { loaded, params: { entries: [] }, workingDir: process.cwd() };
        const { runId } = (await followRun(command, engine, (controls) => engine.start(request, controls)))
          .state;
        const calls = await engine.history.calls({ runId });
        if (json || calls.length === 0) return;
        print(`\n${stdoutStyle.paint("bold", "Tool calls")}`);
        (await import("../list-calls.ts")).printCalls(calls, "list");
        note(nextSteps(runId));
      });
    });
}

function demoModel({ llm, variables }: Settings): JsonObject {
  if (llm?.provider !== undefined) return llm;
  const keyed = firstConfiguredModel((name) => variables[name]);
  if (keyed) {
    note(
      `Using ${keyed.model}, since a key for ${keyed.provider} is set. It will see this folder's file names and sizes.`,
    );
    return keyed;
  }
  note(
    "No model is configured and no provider key is set. For a real model, set one such as ANTHROPIC_API_KEY.",
  );
  return { provider: SCRIPTED_PROVIDER, model: "folder-report.script.yaml" };
}

function nextSteps(runId: string): string {
  // After `npm start` in a fresh clone the command is not on PATH yet.
  const command = process.env.npm_lifecycle_event === "start" ? "node dist/cli.js" : "dagwright";
  const steps = [`status --run-id ${runId}`, `transcript --run-id ${runId}`, "example folder-report"];
  return `\nLook closer:\n${steps.map((step) => `  ${command} ${step}`).join("\n")}`;
}

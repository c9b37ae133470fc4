import type { Command } from "commander";
import { type ServerDeps, serve } from "../server/serve.ts";
import { takeToken } from "./arguments.ts";
import { VERSION } from "./commands/set-up.ts";
import { settingsOf, withEngine } from "./context.ts";
import { withControls } from "./follow-run.ts";
import { note } from "./output.ts";

interface Options {
  readonly host: string;
  readonly port: number;
  readonly allowHost?: string[];
}

export function runServer(command: Command, withScheduler: boolean): Promise<void> {
  const { host, port, allowHost: allowedHosts = [] } = command.opts<Options>();
  const token = takeToken();
  const settings = settingsOf(command);
  const setting = {
    settings,
    host,
    port,
    allowedHosts,
    token,
    version: VERSION,
    onTerminal: process.stderr.isTTY,
    note,
  };
  return withEngine(settings, (engine) => {
    const schedule: ServerDeps["scheduler"] = async (controls) =>
      (await import("../schedule/run-scheduler.ts")).runScheduler(engine, settings, {
        ...controls,
        log: note,
      });
    const scheduler = withScheduler ? schedule : undefined;
    return withControls(true, ({ stop, force }) => serve({ ...setting, engine, scheduler, stop, force }));
  });
}

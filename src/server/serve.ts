import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { interruption, pause } from "../base/async.ts";
import { errorMessage } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import type { Engine } from "../engine/engine.ts";
import { Gate, type GateSetting } from "../http-server/gate.ts";
import { closeServer, listen } from "../http-server/listen.ts";
import { BackgroundRuns, type Endings } from "../review/background-runs.ts";
import { Searches } from "../review/searches.ts";
import type { RunControls } from "../runtime/runner.ts";
import { createApp } from "./app.ts";
import { openApiDocument } from "./openapi.ts";
import { Pages } from "./pages.ts";
import type { Note } from "./refusals.ts";
import { ROUTES } from "./routes/index.ts";
import { serverToken, type Token } from "./token.ts";

const SETTLE_MS = 2000;

export interface ServeSetting extends GateSetting, Pick<RunControls, "stop" | "force"> {
  readonly engine: Engine;
  readonly settings: Settings;
  readonly port: number;
  readonly version: string;
  readonly token: string | undefined;
  /** A person reads `note`, and no log keeps it. */
  readonly onTerminal: boolean;
  /** Runs beside the server, from when it listens. The end of either ends the other. */
  readonly scheduler?: (controls: Endings) => Promise<void>;
  readonly note: Note;
}

/** Serves until it is stopped, and returns once the runs that it carries have been stopped too. */
export async function serve(setting: ServeSetting): Promise<void> {
  const { engine, settings, version, scheduler, note } = setting;
  const ending = interruption(setting.stop ? [setting.stop] : []);
  const controls = { stop: ending.signal, force: setting.force ?? new AbortController().signal };
  const token = serverToken(setting.token, settings.home);
  const runs = new BackgroundRuns(controls, note);
  const searches = new Searches(engine.history, settings);
  const info = {
    version,
    dagsFolder: settings.dagsFolder,
    store: settings.databaseUrl === undefined ? ("sqlite" as const) : ("postgres" as const),
    timezone: settings.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone,
    scheduler: scheduler !== undefined,
  };
  const app = createApp({
    services: { engine, runs, searches, info, openApi: openApiDocument(ROUTES, version) },
    gate: new Gate(setting, token.text),
    pages: await Pages.load(),
    closing: ending.signal,
    note,
  });
  // Steps and model SDKs run in this process, and must keep the real Request and Response.
  const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  note(greeting(await listen(server, setting, note), token, setting));
  const scheduling = scheduler?.(controls).finally(() => ending.controller.abort());
  const [outcome] = await Promise.allSettled([
    scheduling,
    settleLostRuns(engine, ending.signal, note).then(() => closeServer(server, runs.ended())),
  ]);
  // A request that was under way may have begun one more.
  await runs.ended();
  if (outcome.status === "rejected") throw outcome.reason;
}

function greeting(
  url: string,
  { text, file }: Token,
  { settings, scheduler, onTerminal }: ServeSetting,
): string {
  const local = url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, "//localhost:");
  return [
    `Serving ${settings.dagsFolder} on ${url}`,
    file === undefined ? "The token is DAGWRIGHT_TOKEN." : `The token is in ${file}.`,
    ...(file !== undefined && onTerminal ? [`Open ${local}/#token=${encodeURIComponent(text)}`] : []),
    ...(scheduler
      ? []
      : [
          'Queued, webhook and scheduled runs need a scheduler: run "dagwright scheduler" too, or use "dagwright start-all".',
        ]),
  ].join("\n");
}

/** Without this, a run whose process died would show as running for as long as the server lives. */
async function settleLostRuns(engine: Engine, ending: AbortSignal, note: Note): Promise<void> {
  let told: string | undefined;
  for (await pause(SETTLE_MS, ending); !ending.aborted; await pause(SETTLE_MS, ending)) {
    const problem = await engine.history.settleLost().then(() => undefined, errorMessage);
    if (problem !== undefined && problem !== told) note(`warning: ${problem}`);
    told = problem;
  }
}

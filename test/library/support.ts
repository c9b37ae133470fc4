import { onTestFinished } from "vitest";
import type * as Api from "../../src/api/types.ts";
import type { Project } from "../support/project.ts";

export const BUILT: string = new URL("../../dist/index.js", import.meta.url).href;
export const built: typeof Api = await import(BUILT);

/** An engine of the built package, on the project's home and with its folder as the DAG folder. */
export async function engineOf(project: Project, options: Api.EngineOptions = {}): Promise<Api.Engine> {
  const engine = await built.createEngine({ env: project.env, dagsDir: project.dir, ...options });
  onTestFinished(() => engine.close());
  return engine;
}

export async function eventsOf(run: Api.Run): Promise<Api.RunEvent[]> {
  const events: Api.RunEvent[] = [];
  for await (const event of run.events()) events.push(event);
  return events;
}

/** A step that leaves `<marker>` in the working folder and then stays. */
export function lingering(marker: string): string {
  return `steps: [{ id: stay, run: "touch ${marker}; sleep 600" }]`;
}

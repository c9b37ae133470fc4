import { type Command, InvalidArgumentError, Option } from "commander";
import { labelsOf } from "../../config/worker-config.ts";
import { jsonOption, parseCount } from "../arguments.ts";
import { nonEmpty, parsePort } from "../listen-options.ts";

const work = (): Promise<typeof import("../worker-actions.ts")> => import("../worker-actions.ts");

export function addWorkerCommands(program: Command): void {
  const worker = program
    .command("worker")
    .description("take queued runs from the PostgreSQL store and run them here, until stopped");
  const flags: [string, string, (text: string) => unknown][] = [
    ["id <name>", "the worker's name (default: host@pid)", nonEmpty],
    ["labels <list>", "what worker_selector can ask for, such as gpu=true,region=eu", parseLabels],
    ["max-active-runs <n>", "how many runs it carries at once (default: 100)", parseCount],
    ["health-port <port>", "serve GET /health on this port", parsePort],
    ["health-host <address>", "the address to serve that on (default: 127.0.0.1)", nonEmpty],
  ];
  for (const [flag, description, parse] of flags) {
    const option = new Option(`--${flag}`, description).argParser(parse);
    const dagus = new Option(`--worker.${flag}`).argParser(parse).hideHelp();
    dagus.attributeName = () => option.attributeName();
    worker.addOption(option).addOption(dagus);
  }
  worker.action(async (_: unknown, command: Command) => (await work()).runWorker(command));
  program
    .command("workers")
    .description("list the workers that are running")
    .addOption(jsonOption())
    .action(async (_: unknown, command: Command) => (await work()).listWorkers(command));
}

function parseLabels(text: string): Record<string, string> {
  const labels = text.trim() === "" ? {} : labelsOf(text);
  if (labels) return labels;
  throw new InvalidArgumentError("Give each label once, with a value, such as gpu=true,region=eu.");
}

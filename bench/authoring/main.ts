import { createInterface } from "node:readline/promises";
import { Command, Option } from "commander";
import { stripControls } from "../../src/base/display-text.ts";
import { faultOf, type Request } from "./request.ts";
import { REQUESTS } from "./requests/index.ts";
import { Scratch } from "./scratch.ts";

interface Options {
  readonly provider: string;
  readonly model: string;
  readonly baseUrl?: string;
  readonly only?: string[];
  readonly keep?: boolean;
  readonly yes?: boolean;
}

const SECONDS_TO_WRITE = 600;
const WARNING = `The model's commands and workflows REALLY RUN, as you and without asking, with your environment.
A scratch folder is no sandbox: use a container or a machine that you can lose. Your provider bills the requests.`;

const program = new Command("npm run bench:authoring --")
  .description("Scores a model on writing workflows through dagwright chat.")
  .requiredOption("--provider <name>", "the model's provider")
  .requiredOption("--model <name>", "the model")
  .option("--base-url <url>", "the provider's address")
  .addOption(new Option("--only <names...>", "only these requests").choices(REQUESTS.map(({ name }) => name)))
  .option("--keep", "keep each chat's folder and home")
  .option("--yes", "go on after the warning without asking");
const options = program.parse().opts<Options>();

console.error(WARNING);
if (!options.yes && !(await agrees())) program.error("Nothing was run. Add --yes to accept the warning.");

const chosen = REQUESTS.filter(({ name }) => options.only?.includes(name) ?? true);
const tally = { pass: 0, fail: 0, error: 0 };
for (const request of chosen) {
  const { verdict, reason = "" } = await attempt(request);
  tally[verdict]++;
  const line = `${verdict.padEnd(5)} ${request.name}  ${stripControls(reason).replace(/\s+/g, " ").slice(0, 300)}`;
  console.log(line.trimEnd());
}
console.log(`\n${options.provider} ${options.model}: ${tally.pass} of ${chosen.length} passed.`);
if (tally.error > 0)
  program.error(`${tally.error} of the chats ended in an error, so this may understate the model.`);

async function agrees(): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question("Go on? [y/N] ").catch(() => "");
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

async function attempt(request: Request): Promise<{ verdict: keyof typeof tally; reason?: string }> {
  const { name, ask, given = {} } = request;
  const { provider, model, baseUrl, keep } = options;
  const scratch = new Scratch(name, given);
  const prompt = `${ask}\n\nSave the workflow as the DAG "${name}". Its files and scripts will lie beside it when it runs, though some are not there yet. Nobody can answer questions.`;
  const { DAGWRIGHT_HOME, DAGWRIGHT_DAGS_DIR } = scratch.env;
  try {
    const chat = await scratch.command(
      [
        "chat",
        "-p",
        prompt,
        "--yes",
        "--provider",
        provider,
        "--model",
        model,
        ...(baseUrl ? ["--base-url", baseUrl] : []),
      ],
      { env: { ...process.env, DAGWRIGHT_HOME, DAGWRIGHT_DAGS_DIR }, seconds: SECONDS_TO_WRITE },
    );
    const reason = await faultOf(request, scratch.workflows());
    if (reason === undefined) return { verdict: "pass" };
    return chat.ok ? { verdict: "fail", reason } : { verdict: "error", reason: chat.stderr.slice(-300) };
  } finally {
    if (keep) console.error(`Kept ${scratch.root}`);
    else scratch.remove();
  }
}

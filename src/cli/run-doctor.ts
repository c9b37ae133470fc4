import wrapAnsi from "wrap-ansi";
import { ModelPicker } from "../author/model-picker.ts";
import { stripControls } from "../base/display-text.ts";
import type { JsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import { type Check, diagnose } from "../llm/doctor.ts";
import { SCRIPTED_PROVIDER } from "../llm/providers.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import { note, print, printJson, stdoutStyle, terminalWidth } from "./output.ts";

export interface DoctorOptions {
  readonly provider?: string;
  readonly model?: string;
  readonly baseUrl?: string;
  readonly json?: boolean;
}

/** Enough for a model that thinks a little, and it stops a small one that rambles. */
const MOST_TOKENS = 1024;

/** Tries the model that `dagwright chat` would use with the same flags. Nothing is recorded. */
export async function runDoctor(settings: Settings, { json, ...flags }: DoctorOptions): Promise<void> {
  const runSecrets = new RunSecrets({ variables: settings.variables, defaultLlm: settings.llm });
  const picker = new ModelPicker({ settings, runSecrets }, process.cwd(), flags);
  const { llm, models } = await picker.open();
  const [{ provider, name }] = models;
  if (provider === SCRIPTED_PROVIDER)
    throw new UserError("A scripted model only plays its file. Name a real one with --provider and --model.");
  // At its server's temperature, a small model passes or fails by chance.
  const defaults: JsonObject = {
    ...(llm.thinking === undefined && { max_tokens: MOST_TOKENS }),
    ...(provider === "local" && { temperature: 0 }),
  };
  const masked = (check: Check): Check => ({
    ...check,
    advice: check.advice && runSecrets.secrets.mask(check.advice),
  });

  if (!json) note(`Trying ${provider} model "${name}" with a few short requests.`);
  const { checks, canCallTools } = await diagnose(
    async (change) => (await picker.open({ ...defaults, ...llm, ...change })).models[0],
    (check) => !json && printCheck(masked(check)),
  );
  if (json) printJson({ checks: checks.map(masked) });
  else print(`\n${verdict(checks, canCallTools)}`);
  process.exitCode = canCallTools ? 0 : 1;
}

function printCheck({ name, ok, advice }: Check): void {
  print(`${ok ? stdoutStyle.paint("green", "passed") : stdoutStyle.paint("red", "failed")}  ${name}`);
  if (advice) print(wrapAnsi(stripControls(advice), terminalWidth() - 8).replace(/^/gm, " ".repeat(8)));
}

function verdict(checks: readonly Check[], canCallTools: boolean): string {
  if (!canCallTools) return "No tool call could be made to work.";
  return checks.every(({ ok }) => ok)
    ? "The model is ready."
    : 'The model can call tools. The settings above go under "llm", in a workflow or the config file.';
}

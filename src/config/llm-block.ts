import type { Json, JsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import { loadDagText } from "../dag/load.ts";
import { STEP_TYPES } from "../steps/catalog.ts";

/** The config file's `llm` block, read by the loader so that it has a workflow's spellings and checks. */
export function checkedLlmBlock(llm: Json, configPath: string): JsonObject {
  const workflow = JSON.stringify({ name: "config", llm, steps: [{ action: "noop" }] });
  const { file, diagnostics } = loadDagText(workflow, configPath, { stepTypes: STEP_TYPES });
  if (file) return file.dags[0].llm ?? {};
  throw new UserError(diagnostics.map(({ message }) => `${configPath}: ${message}`).join("\n"));
}

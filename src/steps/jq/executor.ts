import { resolve } from "node:path";
import { stringifyExactJson } from "../../base/exact-json.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import { expandJsonText } from "../../values/data-text.ts";
import { expand } from "../../values/expand.ts";
import { jqProgram } from "../../values/jq.ts";
import { wholeReference } from "../../values/references.ts";
import { openFile } from "../file/disk.ts";
import { explained } from "../file/explain.ts";
import { inlineData, isDataText } from "../inline-data.ts";
import { Options } from "../options.ts";
import type { JqJob } from "./job.ts";
import { runJq } from "./run-jq.ts";

const FILE_PREFIX = "file://";

export const filterJson: Executor = explained(async (context) => {
  const options = Options.of(context);
  const program = jqProgram(String(options.written.filter), context.scope);
  const flags = options.flag("raw") ? ["--raw-output"] : [];
  return runJq({ program, flags, input: await inputOf(context, options) }, context);
});

async function inputOf(context: StepContext, options: Options): Promise<JqJob["input"]> {
  const { data = null } = options.written;
  const path = options.path("input") ?? (isDataText(data) ? namedFile(data.trim(), context) : undefined);
  if (path !== undefined) {
    await (await openFile(path)).close();
    return { path };
  }
  const { scope } = context;
  return {
    text: isDataText(data) ? expandJsonText(data, scope) : stringifyExactJson(inlineData(data, scope)),
  };
}

/** Only the author can have `data` name a file. From outside, `file://…` is just text that is not JSON. */
function namedFile(data: string, context: StepContext): string | undefined {
  const value = wholeReference(data) && expand(data, context.scope);
  if (value) {
    const isFile = !value.outside && value.text.startsWith(FILE_PREFIX);
    return isFile ? resolve(context.workingDir, value.text.slice(FILE_PREFIX.length)) : undefined;
  }
  if (!data.startsWith(FILE_PREFIX)) return undefined;
  return new Options({ data: data.slice(FILE_PREFIX.length) }, context, "with").path("data");
}

import { chmod, realpath, writeFile } from "node:fs/promises";
import { setImmediate } from "node:timers/promises";
import { UserError } from "../../base/user-error.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import { Meter } from "../../template/meter.ts";
import { parseTemplate } from "../../template/parse.ts";
import { renderTemplate } from "../../template/render.ts";
import { lookUp, prepareParent, typeOf, withFileErrors, writeAtomically, wrongType } from "../file/disk.ts";
import { inlineData } from "../inline-data.ts";
import { Options } from "../options.ts";

const MOST_OPERATIONS = 20_000_000;

/** Nothing is printed or written unless the whole template renders. */
export const renderStep: Executor = withFileErrors(async (context) => {
  const { step, scope, signal, stdout } = context;
  const options = Options.of(context);
  const path = options.path("output");
  const template = parseTemplate(sourceOf(context, options));
  const data = inlineData(step.options.data ?? {}, scope);
  let text = "";
  for (const chunk of renderTemplate(template, data, { meter: new Meter(MOST_OPERATIONS) })) {
    text += chunk;
    await setImmediate(undefined, { signal });
  }
  if (path === undefined) stdout.write(text);
  else await replaceFile(path, text);
  return {};
});

function sourceOf({ step }: StepContext, options: Options): string {
  const { template, template_ref: written } = step.options;
  if (typeof template === "string") return template;
  const source = options.text("template_ref") ?? "";
  if (source !== written) return source;
  throw new UserError(
    `with.template_ref is ${written}, which has no value. Define it, or use with.template.`,
  );
}

/** A file that exists keeps its mode, and a link to it stays a link. */
async function replaceFile(path: string, text: string): Promise<void> {
  const old = await lookUp(path, true);
  if (old && !old.isFile()) throw wrongType(path, typeOf(old), "file");
  await prepareParent(path, { create: true, dryRun: false });
  await writeAtomically(old ? await realpath(path) : path, true, async (draft) => {
    await writeFile(draft, text, { flag: "wx", mode: old?.mode });
    if (old) await chmod(draft, old.mode);
  });
}

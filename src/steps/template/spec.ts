import { dictionary, record, text } from "../../dag/fields/define.ts";
import { exactlyOne } from "../../dag/step-options.ts";
import type { StepCheckContext } from "../../dag/step-type.ts";
import { parseTemplate } from "../../template/parse.ts";
import { checkFunctions } from "../../template/render.ts";
import { TemplateError } from "../../template/template.ts";
import { wholeReference } from "../../values/references.ts";
import { keepDigits } from "../inline-data.ts";
import { PLAIN_LOCAL_TRAITS, type StepType } from "../step-type.ts";

export const TEMPLATE_RENDER: StepType = {
  action: "template.render",
  traits: PLAIN_LOCAL_TRAITS,
  loadExecutor: async () => (await import("./executor.ts")).renderStep,
  description: "Renders a Go text template.",
  options: record("The template and its data.", {
    template: text("The template. References in it are left as they are."),
    template_ref: text("A reference to a value that holds the template, instead of `template`."),
    data: dictionary("Values that the template reads as `{{ .name }}`. References in them are filled in."),
    output: text("A file to replace with the text, instead of printing it. Missing folders are created."),
  }),
  verbatim: ["template"],
  oldSpelling: { types: ["template"], moved: { script: "template" } },
  check(context) {
    exactlyOne(context, "template", "template_ref");
    keepDigits(context);
    checkSyntax(context);
    checkReference(context);
  },
};

function checkSyntax({ options, report }: StepCheckContext): void {
  try {
    checkFunctions(parseTemplate(options.text("template") ?? ""));
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    report.error(options.locationOf("template"), error.message);
  }
}

/** Text around the reference would have its value pasted into a template. */
function checkReference({ options, report }: StepCheckContext): void {
  const written = options.text("template_ref");
  if (written === undefined || wholeReference(written)) return;
  report.error(
    options.locationOf("template_ref"),
    '"template_ref" must be one reference, such as ${env.TEMPLATE}. Put text in "template" and values in "data".',
  );
}

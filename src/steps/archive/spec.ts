import { count, type Fields, flag, oneOrMany, settings, text } from "../../dag/fields/define.ts";
import { takeSingleCommand } from "../../dag/step-options.ts";
import type { StepCheckContext } from "../../dag/step-type.ts";
import { PLAIN_LOCAL_TRAITS, type StepType } from "../step-type.ts";
import { formatNamed, formatOfFile, isSupported, unsupportedFormatMessage } from "./formats.ts";

const OPTIONS: Fields = {
  source: text("The archive to read, or the file or folder to pack."),
  destination: text("The archive to write, or the folder to unpack into: by default the working folder."),
  format: text("`zip`, `tar`, `tar.gz` or `gz`. By default an archive's content tells, or a new one's name."),
  compression_level: count("From 0 (none) to 9 (smallest). -1 for the format's default.", {
    minimum: -1,
    maximum: 9,
  }),
  overwrite: flag("Replace files that exist."),
  strip_components: count("Leading folders to drop from each entry's path."),
  preserve_paths: flag("Keep each entry's folders.", true),
  include: oneOrMany("Globs of the entries to take. All by default."),
  exclude: oneOrMany("Globs of the entries to leave out."),
  follow_symlinks: flag("Pack what the links in a folder point to, and not the links."),
  verify_integrity: flag("Read the whole archive to check it."),
  continue_on_error: flag("Go on after an entry that fails."),
  dry_run: flag("Report what would happen, and write nothing."),
  password: text("Not supported: encrypted archives are neither read nor written."),
};

type Verb = "create" | "extract" | "list";

function archiveType(verb: Verb, description: string, required: readonly string[]): StepType {
  return {
    action: `archive.${verb}`,
    traits: PLAIN_LOCAL_TRAITS,
    loadExecutor: async () => (await import("./executor.ts")).ARCHIVE_EXECUTORS[verb],
    check: (context) => warnOfFormat(context, verb === "create" ? "destination" : "source"),
    description,
    options: settings("The archive and its entries.", OPTIONS, required),
    oldSpelling: {
      types: ["archive"],
      applies: ({ step }) => step.texts("command")[0]?.trim() === verb,
      rewrite: takeSingleCommand,
    },
  };
}

export const ARCHIVE_TYPES: readonly StepType[] = [
  archiveType("create", "Packs files into an archive.", ["source", "destination"]),
  archiveType("extract", "Unpacks an archive.", ["source"]),
  archiveType("list", "Prints an archive's entries as JSON.", ["source"]),
];

function warnOfFormat({ options, report }: StepCheckContext, archiveKey: string): void {
  const key = options.has("format") ? "format" : archiveKey;
  const format = (key === "format" ? formatNamed : formatOfFile)(options.text(key) ?? "");
  if (format !== undefined && !isSupported(format))
    report.warn(options.locationOf(key), unsupportedFormatMessage(format));
}

import { choice, count, type Fields, flag, matching, settings, text } from "../../dag/fields/define.ts";
import { ARTIFACT_PATH } from "../../dag/fields/step.ts";
import type { StepCheckContext } from "../../dag/step-type.ts";
import type { StepType } from "../step-type.ts";
import type { FileAction } from "./executor.ts";
import { OCTAL_MODE } from "./mode.ts";

const FIELDS = {
  path: text("The file or folder."),
  source: text("The path to take."),
  destination: text("The path to make, with its own name at the end."),
  content: text("The text to write."),
  mode: matching(
    text("Permissions in octal. By default 0600 for a new file and 0750 for a new folder."),
    OCTAL_MODE,
    "an octal mode such as 0600",
  ),
  format: choice("`json` prints the content together with the file's details.", ["raw", "json"], "raw"),
  pattern: text("A glob that the printed paths must match."),
  overwrite: flag("Replace a destination that exists."),
  create_dirs: flag("Create missing parent folders. An artifact's always are."),
  atomic: flag("Overwrite by renaming a complete file into place.", true),
  recursive: flag("Take in folders and all that they hold."),
  missing_ok: flag("Succeed when the path does not exist."),
  dry_run: flag("Report what would happen, and change nothing."),
  include_dirs: flag("List folders as well as files."),
  follow_symlinks: flag("Follow the path if it is a link."),
  max_bytes: count("Refuse a file larger than this. 0 for no limit."),
} satisfies Fields;

type Field = keyof typeof FIELDS;

const READ: readonly Field[] = ["format", "max_bytes"];
const WRITE: readonly Field[] = ["mode", "overwrite", "create_dirs", "atomic", "dry_run"];
const LIST: readonly Field[] = ["pattern", "recursive", "include_dirs"];
const MOVE: readonly Field[] = ["overwrite", "create_dirs", "recursive", "dry_run"];

function fileType(
  action: FileAction,
  description: string,
  required: readonly Field[],
  optional: readonly Field[],
): StepType {
  const fields = Object.fromEntries([...required, ...optional].map((key) => [key, FIELDS[key]]));
  return {
    action,
    traits: {
      kind: action === "file.write" ? "write-file" : "other",
      runsOn: ["local"],
      interprets: {},
      prints: "other",
      outputs: "any",
      resumable: false,
    },
    loadExecutor: async () => (await import("./executor.ts")).fileExecutor(action),
    description,
    options: settings("The paths, and how to treat them.", fields, required),
  };
}

function inArtifactFolder(spec: StepType): StepType {
  return { ...spec, check: checkArtifactPath };
}

export const FILE_TYPES: readonly StepType[] = [
  fileType("file.stat", "Prints a file's details as JSON.", ["path"], ["missing_ok", "follow_symlinks"]),
  fileType("file.read", "Prints a file.", ["path"], READ),
  fileType("file.write", "Writes text to a file.", ["path", "content"], WRITE),
  fileType(
    "file.copy",
    "Copies a file, link or folder.",
    ["source", "destination"],
    [...MOVE, "follow_symlinks"],
  ),
  fileType("file.move", "Moves a file or folder.", ["source", "destination"], MOVE),
  fileType("file.delete", "Deletes a file or folder.", ["path"], ["recursive", "missing_ok", "dry_run"]),
  fileType("file.mkdir", "Creates a folder and its parents.", ["path"], ["mode", "dry_run"]),
  fileType("file.list", "Prints a folder's entries as JSON.", ["path"], LIST),
  inArtifactFolder(
    fileType("artifact.write", "Writes text to one of the run's artifacts.", ["path", "content"], WRITE),
  ),
  inArtifactFolder(fileType("artifact.read", "Prints one of the run's artifacts.", ["path"], READ)),
  inArtifactFolder(fileType("artifact.list", "Prints the run's artifacts as JSON.", [], ["path", ...LIST])),
];

function checkArtifactPath({ options, report }: StepCheckContext): void {
  if (!options.has("path") || new RegExp(ARTIFACT_PATH).test(options.text("path") ?? "")) return;
  report.error(
    options.locationOf("path"),
    'An artifact\'s path must be relative and without "..". For other paths, use a file action.',
  );
}

import { dirname, join, sep } from "node:path";
import type { RecordedConversation, Recording } from "./recording.ts";

const GENERATED_RUN_ID = /\d{8}-\d{6}-[\da-f]{10}/g;

/** Maps the paths and run ids in a recording to those of the replay: the project's folder, the home and the runs. */
export class Relocations {
  readonly #recording: Recording;
  readonly #runsFolder: string;
  readonly #moves = new Map<string, string>();
  readonly #labels = new Map<string, string>();

  constructor(recording: Recording, runsFolder: string) {
    this.#recording = recording;
    this.#runsFolder = runsFolder;
    this.#addFolder(recording.runsFolder, runsFolder, "<runs>");
    for (const runId of recording.runIds)
      if (runId.replace(GENERATED_RUN_ID, "") !== "") this.#labels.set(runId, "<run>");
  }

  /** Notes that a conversation's file is at `path` now. */
  addFile({ project, file }: RecordedConversation, path: string): void {
    if (path.endsWith(sep + file)) this.#addFolder(project, path.slice(0, -file.length - 1), "<project>");
    // The file may have moved within the project, or have been exported from far above it.
    const below = path.endsWith(sep + file) && dirname(file) !== "." ? `/${dirname(file)}` : "";
    this.#addFolder(dirname(join(project, file)), dirname(path), `<project>${below}`);
  }

  /** Notes which run stands for a recorded one, since a later call may be given its id or a file that it left. */
  addRun(recorded: string, current: string): void {
    this.#moves.set(join(this.#recording.runsFolder, recorded), join(this.#runsFolder, current));
    // A chosen id such as "1" could be any word.
    if (!this.#labels.has(recorded)) this.#moves.set(recorded, current);
  }

  /** Recorded text as it would be written now. */
  relocate(text: string, form: "plain" | "json" = "plain"): string {
    return replaceNames(text, this.#moves, form === "json" ? inJson : (name) => name);
  }

  /** For comparing. Both sides get the same treatment, so a name that is also a common word does no harm. */
  neutral(text: string): string {
    return replaceNames(text, this.#labels, (label) => label).replace(GENERATED_RUN_ID, "<run>");
  }

  #addFolder(recorded: string, current: string, label: string): void {
    if (recorded.length < 2 || current.length < 2) return;
    this.#moves.set(recorded, current);
    for (const folder of [recorded, current]) this.#labels.set(folder, label);
  }
}

function inJson(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}

/** Replaces whole names, the longest first, as they are or as JSON spells them. */
function replaceNames(
  text: string,
  names: ReadonlyMap<string, string>,
  spell: (replacement: string) => string,
): string {
  const found = new Map(
    [...names]
      .flatMap(([name, replacement]) => [name, inJson(name)].map((form) => [form, replacement] as const))
      .filter(([form]) => text.includes(form)),
  );
  if (found.size === 0) return text;
  const choices = [...found.keys()]
    .sort((a, b) => b.length - a.length)
    .map((name) => name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  const pattern = new RegExp(`(?<=^|[^\\w.\\\\-]|\\\\[nt])(?:${choices.join("|")})(?![\\w-])`, "g");
  return text.replace(pattern, (name) => spell(found.get(name) ?? name));
}

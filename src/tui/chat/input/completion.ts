import { readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { dagFilesIn, isFolder, nameIn } from "../../../dag-library/dag-files.ts";
import type { Choice } from "../draw/choices.ts";

export interface Completion {
  /** What is replaced: the end of the text before the cursor. */
  readonly typed: string;
  readonly choices: readonly Choice[];
}

export interface Sources {
  readonly commands: readonly Choice[];
  readonly workingDir: string;
  readonly dagsFolder: string;
}

/** Commands after a `/` that starts the message; DAGs and files after an `@` that starts a word. */
export function complete(beforeCursor: string, sources: Sources): Completion | undefined {
  const typed = /^\/[a-z]*$|(?<=^|\s)@("[^"\n]*|[^\s"]*)$/.exec(beforeCursor)?.[0];
  if (typed === undefined) return undefined;
  const choices = typed.startsWith("/")
    ? sources.commands.filter(({ label }) => label.startsWith(typed))
    : mentions(typed.replace(/^@"?/, ""), sources);
  return choices.length === 0 ? undefined : { typed, choices };
}

/** A folder is left open, so that completion goes on inside it. */
export function insertionOf(typed: string, { label }: Choice): string {
  if (typed.startsWith("/")) return `${label} `;
  const quote = /\s/.test(label) ? '"' : "";
  return `@${quote}${label}${label.endsWith("/") ? "" : `${quote} `}`;
}

function mentions(typed: string, { workingDir, dagsFolder }: Sources): Choice[] {
  const folder = typed.slice(0, typed.lastIndexOf("/") + 1);
  const start = typed.slice(folder.length);
  const inside = resolve(workingDir, folder);
  const dags = listed(() => dagFilesIn(dagsFolder).map((file) => nameIn(dagsFolder, file)));
  const names = listed(() => readdirSync(inside)).filter(
    (name) => start.startsWith(".") || !name.startsWith("."),
  );
  return [
    ...matching(dags, typed).map((label) => ({ label, note: "DAG" })),
    ...matching(names, start).map((name) => ({
      label: folder + name + (isFolder(join(inside, name)) ? "/" : ""),
    })),
  ];
}

function matching(names: readonly string[], typed: string): string[] {
  const place = (name: string): number => name.toLowerCase().indexOf(typed.toLowerCase());
  return names
    .filter((name) => place(name) >= 0)
    .sort((a, b) => Math.sign(place(a)) - Math.sign(place(b)))
    .slice(0, 100);
}

/** A half-typed path often names no folder. */
function listed(list: () => string[]): string[] {
  try {
    return list();
  } catch {
    return [];
  }
}

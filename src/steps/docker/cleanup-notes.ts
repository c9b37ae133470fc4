// Notes on disk of what a run has started in Docker, so that another process can end it after a crash.
// Every run looks for them, so this file does not import the Docker client.

import { createHash } from "node:crypto";
import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ensureFolder } from "../../base/folders.ts";
import type { BlockContext } from "../../runtime/executor.ts";
import { authored } from "../../values/scope.ts";
import type { EngineVariables } from "./engine.ts";

/** What would have to be ended if this process died now. It is kept in the run's folder for as long as that is so. */
export interface CleanupNote {
  readonly engine: EngineVariables;
  readonly mark: string;
  /** Where the processes that bear the mark are. Without this, the containers that bear it are meant. */
  readonly inside?: { readonly container: string; readonly user?: string };
}

type Writer = Pick<BlockContext, "stopping" | "secrets">;

const FOLDER = "containers";

/** Gives the function that takes the note back. A later attempt's note replaces an earlier one's. */
export function writeCleanupNote({ stopping, secrets }: Writer, note: CleanupNote): () => void {
  const folder = ensureFolder(join(stopping.runFolder, FOLDER), "--home");
  const path = join(folder, createHash("sha256").update(note.mark).digest("hex"));
  writeFileSync(path, JSON.stringify(secrets.seal(authored(JSON.stringify(note)))));
  return () => rmSync(path, { force: true });
}

export async function withCleanupNote<Result>(
  writer: Writer,
  note: CleanupNote,
  work: () => Promise<Result>,
): Promise<Result> {
  const takeBack = writeCleanupNote(writer, note);
  return work().finally(takeBack);
}

export function cleanupNoteFiles(runFolder: string): string[] {
  const folder = join(runFolder, FOLDER);
  return existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];
}

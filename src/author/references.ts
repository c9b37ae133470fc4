import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { writeAtomically } from "../steps/file/disk.ts";
import { referenceFiles } from "./skill-files.ts";

/** Each file is replaced in one step, since another chat may be reading it. */
export async function copyReferences(to: string): Promise<void> {
  for (const [name, text] of await referenceFiles()) {
    const target = join(to, name);
    await mkdir(dirname(target), { recursive: true });
    await writeAtomically(target, true, (draft) => writeFile(draft, text));
  }
}

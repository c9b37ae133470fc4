import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { UserError } from "../../../base/user-error.ts";

/** Needs the terminal to itself. */
export async function editExternally(text: string): Promise<string> {
  const editor = process.env.VISUAL || process.env.EDITOR || "vi";
  const folder = await mkdtemp(join(tmpdir(), "dagwright-"));
  const file = join(folder, "message.md");
  try {
    await writeFile(file, text);
    // As for git, the variable is a command line, such as `code --wait`.
    const child = spawn("sh", ["-c", `${editor} "$1"`, "sh", file], { stdio: "inherit" });
    const [code, signal] = await once(child, "exit");
    if (code === 0) return (await readFile(file, "utf8")).trimEnd();
    throw new UserError(
      `The editor "${editor}" ended with ${signal ?? `exit code ${code}`}, so your message is unchanged. Set EDITOR to choose another.`,
    );
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

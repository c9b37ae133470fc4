import { readFileSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { SecretKeeper } from "../../runtime/setup/secret-keeper.ts";
import { endProcesses } from "./end-processes.ts";
import { cleaningUp, connect, explain, tolerating } from "./engine.ts";
import type { Note } from "./notes.ts";
import { type Ending, removeMarked } from "./removal.ts";

/** Ends what the notes of a dead process name. A note stays until that has worked. */
export async function endNoted(
  files: readonly string[],
  keeper: SecretKeeper,
  graceMs: number,
): Promise<void> {
  const endOne = async (file: string): Promise<void> => {
    try {
      // Empty if the process died while writing it, and so before it had started anything.
      const sealed = readFileSync(file, "utf8");
      if (sealed !== "") await end(JSON.parse(keeper.unseal(JSON.parse(sealed)).text), graceMs);
      rmSync(file, { force: true });
    } catch (error) {
      throw new UserError(
        `What the run left in Docker could not be ended. ${keeper.secrets.mask(errorMessage(explain(error)))} If it is gone already, delete the files in ${dirname(file)}.`,
      );
    }
  };
  await Promise.all(files.map(endOne));
}

async function end({ engine, mark, inside }: Note, graceMs: number): Promise<void> {
  const docker = connect(engine);
  const ending: Ending = { mark, graceMs, stopSignal: "SIGTERM", force: new AbortController().signal };
  if (!inside) return removeMarked(docker, ending);
  const container = docker.getContainer(inside.container);
  const found = await container.inspect(cleaningUp()).catch(tolerating(404));
  if (found?.State.Running) await endProcesses(container, inside.user, ending);
}

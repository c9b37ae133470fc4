import { join } from "node:path";
import { isFile } from "../dag-library/dag-files.ts";
import { Imports } from "../runtime/setup/imports.ts";
import { wholeReference } from "../values/references.ts";
import { EMPTY_SCOPE } from "../values/scope.ts";
import type { Site } from "./workspace.ts";

/**
 * The host's variables, with the models' credentials in the DAG folder's `.env` and then the working folder's laid over
 * them, and masked from now on. Nothing else is taken from those files, so neither can say where a key is sent.
 */
export function withDotenvKeys(
  { keeper, settings }: Pick<Site, "settings" | "keeper">,
  workingDir: string,
): (name: string) => string | undefined {
  // A password manager may mount `.env` as a pipe, which would hold the chat up.
  const folders = [workingDir, settings.dagsFolder].filter((folder) => isFile(join(folder, ".env")));
  const files = folders.map((folder) => {
    const imports = new Imports(keeper);
    try {
      imports.loadDotenv(".env", [folder], EMPTY_SCOPE);
    } catch {
      // The file may be another program's, and the key elsewhere.
    }
    return imports;
  });
  return (name) => {
    const written = keeper.isMasked(name) ? files.map((file) => file.dotenvValue(name)) : [];
    return written.find((key) => key?.trim() && !wholeReference(key)) ?? keeper.hostVariable(name);
  };
}

import { fileURLToPath } from "node:url";

/** A folder that comes with the package. Every chunk of the build lies directly in dist/. */
export function shipped(folder: "dags" | "references" | "skills"): string {
  return fileURLToPath(new URL(`../${folder}`, import.meta.url));
}

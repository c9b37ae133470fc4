import { relative, sep } from "node:path";

/** By their names alone: links are not followed. A folder is within itself. */
export function isWithin(path: string, folder: string): boolean {
  return relative(folder, path).split(sep)[0] !== "..";
}

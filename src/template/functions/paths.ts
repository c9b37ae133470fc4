import { posix } from "node:path";
import { building, type Functions, fixed, TEXT } from "./define.ts";

function clean(path: string): string {
  return posix.normalize(path).replace(/(?<=.)\/$/s, "");
}

function extension(path: string): string {
  const dot = path.lastIndexOf(".");
  return dot > path.lastIndexOf("/") ? path.slice(dot) : "";
}

export const PATHS: Functions = building({
  base: fixed([TEXT], (path) => posix.basename(path) || (path === "" ? "." : "/")),
  dir: fixed([TEXT], (path) => clean(path.slice(0, path.lastIndexOf("/") + 1))),
  ext: fixed([TEXT], extension),
  clean: fixed([TEXT], clean),
  isAbs: fixed([TEXT], (path) => path.startsWith("/")),
});

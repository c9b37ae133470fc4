import { memberOf } from "../../base/json-path.ts";
import { matchAt } from "../../base/match-at.ts";

/** What stands between `${` and the operator or the closing brace. */
export interface Name {
  /** A variable, a position such as `1`, a step, or a namespace such as `params`. */
  readonly root: string;
  /** The keys and indexes after the root: `${X.list[0]}` has `["list", "0"]`. */
  readonly path: readonly string[];
}

const VARIABLE = /[A-Za-z_]\w*|\d+/y;
// The field tells `${try-1.exit_code}` from `${try-fallback.txt}`, which is the variable `try` with a default.
const STEP = /[\p{L}\p{N}_-]+(?=\.(?:stdout|stderr|exit_code|exitCode|outputs?)(?![\w-]))/uy;
const SEGMENT = /\.([\p{L}\p{N}_-]+)|\.?\[(-?\d+)\]|\.?\["([^"'`$\\\n]*)"\]|\."([^"'`$\\\n]*)"/uy;

/** The name of an unbraced reference, which has no path. */
export function readVariable(text: string, offset: number): string | undefined {
  return matchAt(VARIABLE, text, offset)?.[0];
}

export function readName(text: string, offset: number): (Name & { readonly end: number }) | undefined {
  const root = matchAt(STEP, text, offset)?.[0] ?? readVariable(text, offset);
  if (root === undefined) return undefined;
  const path: string[] = [];
  let end = offset + root.length;
  for (let segment = matchAt(SEGMENT, text, end); segment; segment = matchAt(SEGMENT, text, end)) {
    path.push(segment[1] ?? segment[2] ?? segment[3] ?? segment[4] ?? "");
    end += segment[0].length;
  }
  return { root, path, end };
}

export function isPosition(name: string): boolean {
  return /^\d+$/.test(name);
}

/** The JSON text at a path such as `.items[0].name`; undefined when nothing is there. It keeps its spelling. */
export function selectJsonText(json: string, selector: string): string | undefined {
  const written = selector.trim().replace(/^\.$/, "");
  const reference = `root${/^[.[]|^$/.test(written) ? "" : "."}${written}`;
  const name = readName(reference, 0);
  if (name?.end !== reference.length) return undefined;
  return name.path.reduce<string | undefined>((text, key) => text && memberOf(text, key), json.trim());
}

import { isPosition, type Name } from "../../../values/references.ts";
import type { Step } from "../../step.ts";
import { Carrier, type Carriers, type Positions } from "./carrier.ts";
import type { Danger } from "./dangers.ts";

/** What the text of one step, or of a DAG's top level, can read. */
export interface Surroundings {
  readonly step?: Step;
  readonly variables: Carriers;
  readonly positions: Positions;
  readonly params: Carriers;
  /** What each step prints or publishes, by id and by name. */
  readonly results: ReadonlyMap<string, Carrier>;
  readonly foreach: ReadonlyMap<string, Carrier>;
  readonly files: Carriers;
  /** Notes that `carrier` is interpreted, whether or not anything from outside turns out to reach it. */
  interprets(carrier: Carrier, danger: Danger): void;
}

/** What a reference gives, and what is in the file that it names. */
export function carriersOf(
  { root, path }: Name,
  around: Surroundings,
): { value?: Carrier; content?: Carrier } {
  const [key, field] = path;
  if (key === undefined)
    return { value: isPosition(root) ? around.positions.at(Number(root)) : around.variables.get(root) };
  if (root === "params") return { value: around.params.get(key) };
  if (root === "env") return { value: around.variables.get(key) };
  if (root === "foreach") return { value: around.foreach.get(key) };
  const [result, part] =
    root === "steps" ? [around.results.get(key), field] : [around.results.get(root), key];
  if (result && (part === "output" || part === "outputs")) return { value: result };
  if (result && (part === "stdout" || part === "stderr")) return { content: result };
  return result && /^exit_?code$/i.test(part ?? "") ? {} : carriersOf({ root, path: [] }, around);
}

/** Files are told apart by how their paths are written. */
export function fileAt(written: string, { files }: Surroundings): Carrier {
  const path = written.replace(/["'{}]/g, "").replace(/^\.\//, "");
  return path === "" || path.startsWith("/dev/") ? new Carrier() : files.get(path);
}

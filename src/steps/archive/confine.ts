import { oneLine } from "../../base/display-text.ts";
import { EntryError } from "./entry.ts";
import { tidy } from "./selection.ts";

const MAX_PART_BYTES = 255;
const MAX_PATH_BYTES = 4095;
const REMEDY = 'Leave it out with "exclude", or do not trust this archive.';

export function checkName(name: string): void {
  if (name.startsWith("/") || name.split("/").includes(".."))
    throw new EntryError(name, `would leave the destination. ${REMEDY}`);
  if (!isPossible(name) || name.split("/").some((part) => Buffer.byteLength(part) > MAX_PART_BYTES))
    throw new EntryError(name, `has a name that is too long or holds a NUL. ${REMEDY}`);
}

/**
 * A link may climb first, no higher than the destination, and then only descend. It climbs through real folders,
 * and each link that it descends through obeys this rule too, so no chain of them leads out. A `..` after a name
 * is refused because that name might be a link.
 */
export function checkLink(name: string, path: string, target = ""): void {
  const parts = tidy(target).split("/");
  const climbs = parts.lastIndexOf("..") + 1;
  const staysInside =
    climbs < path.split("/").length && parts.slice(0, climbs).every((part) => part === "..");
  if (target === "" || !isPossible(target) || target.startsWith("/") || !staysInside)
    throw new EntryError(
      name,
      `is a link to "${oneLine(target, 200)}", which could lead out of the destination. ${REMEDY}`,
    );
}

function isPossible(path: string): boolean {
  return !path.includes("\0") && Buffer.byteLength(path) <= MAX_PATH_BYTES;
}

import { didYouMean } from "../../base/nearest.ts";
import { UserError } from "../../base/user-error.ts";
import { folded } from "../csv-delimiter.ts";

/** Where a name from `with.columns` is among `names`. Case and spaces count only where they tell two apart. */
export function columnAt(name: string, names: readonly string[]): number {
  if (names.includes(name)) return names.indexOf(name);
  const alike = names.flatMap((other, at) => (folded(other) === folded(name) ? [at] : []));
  if (alike.length === 1) return alike[0] ?? 0;
  throw new UserError(
    `with.columns names "${name}", which the data does not have.${didYouMean(name, names) || ` It has ${names.slice(0, 20).join(", ")}.`}`,
  );
}

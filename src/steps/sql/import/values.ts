import { splitJson } from "../../../base/json.ts";
import type { SqlDialect } from "../../../values/sql/statements.ts";
import type { ImportJob } from "../job.ts";
import type { BoundValue, Column } from "../session.ts";
import { type Field, shown } from "./source.ts";
import { dateReader, isPlainNumber, numberReader, ValueError } from "./spellings.ts";

export type ValueReader = (field: Field) => BoundValue;

/** In a column that is not for text, these can only mean NULL. */
const NOTHING = /^(?:|null|\\N)$/i;
const ISO_TIME = /^(?:\d{4}-\d\d-\d\d[ T]?)?(?:\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|[-+][\d:]+)?)?$/;
const BOOLEANS = new Map([
  ...["true", "t", "yes", "y", "on", "1"].map((word) => [word, true] as const),
  ...["false", "f", "no", "n", "off", "0"].map((word) => [word, false] as const),
]);

/** Turns one column's fields into values to bind. Numbers stay text, so that no digit is lost. */
export function valueReader(
  { kind }: Column,
  job: ImportJob,
  dialect: SqlDialect,
  delimiter: string | undefined,
): ValueReader {
  const readNumber = numberReader(job, delimiter);
  const readDate = dateReader(job);
  const isText = kind === "text" || kind === "any";
  const checked = (text: string): BoundValue => {
    const plain = kind === "integer" ? text.replace(/^([-+]?\d+)\.0*$/, "$1") : text;
    return dialect === "sqlite" ? forSqlite(plain, kind) : plain;
  };
  return (field) => {
    if (field === null) return null;
    if (typeof field === "object") {
      const { json } = field;
      if (kind === "array" && json.startsWith("[")) return arrayLiteral(json);
      if (kind !== "any" || /^[[{]/.test(json)) return checked(json);
      if (isInteger(json)) return BigInt(json);
      return BOOLEANS.get(json) ?? (/[.e]/i.test(json) ? Number(json) : json);
    }
    if (job.nullValues.includes(field)) return null;
    if (field.includes("\0"))
      throw new ValueError("the value holds a NUL byte. Remove it, or check the file's encoding.");
    if (isText) return field;
    if (kind === "json" && job.format === "jsonl") return JSON.stringify(field);
    const text = field.trim();
    if (job.nullValues.includes(text) || (kind !== "json" && NOTHING.test(text))) return null;
    if (kind === "integer" || kind === "number") return checked(readNumber(text));
    return checked(kind === "date" ? readDate(text) : text);
  };
}

/** SQLite would store any text in any column, so it is checked here as PostgreSQL would. */
function forSqlite(text: string, kind: Column["kind"]): BoundValue {
  const misfit = (expected: string): ValueError =>
    new ValueError(`${shown(text)} is not ${expected}. Correct it, or list it in with.import.null_values.`);
  if (kind === "boolean" || (kind === "integer" && /^(?:true|false)$/i.test(text))) {
    const value = BOOLEANS.get(text.toLowerCase());
    if (value === undefined) throw misfit("true or false");
    return value;
  }
  if (kind === "integer" && !isInteger(text)) throw misfit("a whole number of 64 bits");
  if (kind === "date" && !isPlainNumber(text) && !ISO_TIME.test(text))
    throw misfit("a date or time like 2026-12-31 23:59:00");
  if (kind === "number" && !isPlainNumber(text)) throw misfit("a number");
  return kind === "blob" && /^\\x[\da-f]*$/i.test(text) && text.length % 2 === 0
    ? Buffer.from(text.slice(2), "hex")
    : text;
}

function isInteger(text: string): boolean {
  return (
    /^[-+]?\d{1,40}$/.test(text) && (text.length < 19 || BigInt.asIntN(64, BigInt(text)) === BigInt(text))
  );
}

function arrayLiteral(array: string): string {
  const items = splitJson(array).map(({ json }) => {
    if (json === "null") return "NULL";
    if (json.startsWith("[")) return arrayLiteral(json);
    return `"${(json.startsWith('"') ? (JSON.parse(json) as string) : json).replace(/["\\]/g, "\\$&")}"`;
  });
  return `{${items.join(",")}}`;
}

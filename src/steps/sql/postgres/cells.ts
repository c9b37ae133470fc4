// Turns PostgreSQL's text for each type into a cell that keeps every digit.

import pg from "pg";
import { cellToJson } from "../run-job.ts";
import type { SqlCell } from "../session.ts";

type Reader = (text: string) => SqlCell;

const TRUE = { json: "true", text: "true" };
const FALSE = { json: "false", text: "false" };
const TEXT_ARRAY: number = 1009;

const plain: Reader = (text) => text;
const boolean: Reader = (text) => (text === "t" ? TRUE : FALSE);
/** NaN and Infinity are no JSON numbers. */
const number: Reader = (text) => ({ json: /\d$/.test(text) ? text : JSON.stringify(text), text });
/** A line break in JSON text can only be white space. */
const json: Reader = (text) => ({ json: text.replace(/[\r\n]/g, " "), text: text.trim() });
const timestamp: Reader = (text) =>
  text.endsWith("BC") ? text : text.replace(" ", "T").replace(/[-+]\d\d$/, "$&:00");

/** Each type's id, the id of its array type, and how it is read. All other types are text. */
const TYPES: readonly (readonly [number, number, Reader])[] = [
  [16, 1000, boolean],
  [20, 1016, number], // int8
  [21, 1005, number], // int2
  [23, 1007, number], // int4
  [26, 1028, number], // oid
  [700, 1021, number], // float4
  [701, 1022, number], // float8
  [1700, 1231, number], // numeric
  [114, 199, json],
  [3802, 3807, json],
  [1114, 1115, timestamp],
  [1184, 1185, timestamp],
  [19, 1003, plain], // name
  [25, TEXT_ARRAY, plain],
  [1042, 1014, plain], // char
  [1043, 1015, plain], // varchar
  [1082, 1182, plain], // date
  [2950, 2951, plain], // uuid
];

const READERS = new Map(
  TYPES.flatMap(([id, arrayId, read]): [number, Reader][] => [
    [id, read],
    [arrayId, arrayOf(read)],
  ]),
);

export function cellReader(typeId: number): Reader {
  return READERS.get(typeId) ?? plain;
}

type Item = string | null | Item[];

function arrayOf(read: Reader): Reader {
  const parse: (text: string) => Item = pg.types.getTypeParser(TEXT_ARRAY);
  const toJson = (item: Item): string =>
    Array.isArray(item) ? `[${item.map(toJson).join(",")}]` : cellToJson(item === null ? null : read(item));
  return (text) => ({ json: toJson(parse(text)), text });
}

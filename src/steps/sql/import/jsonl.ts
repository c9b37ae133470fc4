import type { TextStream } from "../../../base/decode-text.ts";
import { isJsonObject, splitJson, tryParseJson } from "../../../base/json.ts";
import { LONGEST_ROW, RowError } from "../../csv.ts";
import type { ImportJob } from "../job.ts";
import type { SqlColumn, SqlTable } from "../session.ts";
import {
  type Field,
  findColumn,
  namedColumns,
  noSuchColumn,
  type RowSource,
  type SourceRow,
  shown,
} from "./source.ts";

/** The columns that some keys fill, and which key each takes. */
interface Shape {
  readonly columns: readonly SqlColumn[];
  readonly positions: readonly number[];
}

const SHAPES_KEPT = 1000;

/** A key that a row lacks leaves its column to the default. */
export function jsonlSource(text: TextStream, job: ImportJob, table: SqlTable): RowSource {
  const chosen = job.columns.length > 0 ? namedColumns(job.columns, table, "columns") : undefined;
  const shapes = new Map<string, Shape>();

  const toRow = (json: string, line: number): SourceRow => {
    if (!isJsonObject(tryParseJson(json))) {
      throw new RowError(
        line,
        [],
        `${shown(json)} is not a valid JSON object. ${json.startsWith("[") ? "Turn an array into lines with jq -c '.[]'" : "Write one on each line, with no NaN, comment or trailing comma"}.`,
      );
    }
    const members = splitJson(json);
    const keys = members.map(({ key = "" }) => key);
    const id = JSON.stringify(keys);
    if (shapes.size >= SHAPES_KEPT) shapes.clear();
    const shape = shapes.get(id) ?? shapeOf(keys, line, table, chosen);
    shapes.set(id, shape);
    return {
      line,
      columns: shape.columns,
      fields: shape.positions.map((at) => toField(members[at]?.json ?? "null")),
    };
  };

  async function* rows(): AsyncGenerator<(() => SourceRow)[]> {
    let line = 0;
    let rest = "";
    const numbered = (json: string): (() => SourceRow)[] => {
      const own = ++line;
      const trimmed = json.trim();
      return trimmed === "" || trimmed === "\x1a" ? [] : [() => toRow(trimmed, own)];
    };
    for await (const chunk of text.chunks()) {
      const lines = chunk.split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      yield lines.flatMap(numbered);
      if (rest.length > LONGEST_ROW)
        throw new RowError(line + 1, [], "the line is over 32 MiB. Write one object on each line.");
    }
    yield rest.split("\r").flatMap(numbered);
  }
  return { rows: rows() };
}

function shapeOf(
  keys: readonly string[],
  line: number,
  table: SqlTable,
  chosen: readonly SqlColumn[] | undefined,
): Shape {
  const found = keys.map((key) => findColumn(key, table.columns));
  const unknown = chosen ? undefined : keys[found.indexOf(undefined)];
  if (unknown !== undefined) {
    throw new RowError(
      line,
      [],
      `${noSuchColumn(unknown, table)} Rename it, or list the wanted ones in with.import.columns.`,
    );
  }
  const columns = (chosen ?? table.columns).filter((column) => found.includes(column));
  const twice = columns.find((column) => found.indexOf(column) !== found.lastIndexOf(column));
  if (twice) throw new RowError(line, [twice.name], "two keys name it. Remove one.");
  if (columns.length === 0)
    throw new RowError(line, [], "the object has none of the columns. Fill or remove it.");
  return { columns, positions: columns.map((column) => found.indexOf(column)) };
}

function toField(json: string): Field {
  if (json === "null") return null;
  return json.startsWith('"') ? (JSON.parse(json) as string) : { json };
}

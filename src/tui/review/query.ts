import type { RunFilterText } from "../../history/filters.ts";

export const QUERY_FIELDS = [
  "dag",
  "tool",
  "status",
  "last",
  "from",
  "to",
  "trigger",
  "labels",
  "queue",
] as const;

const TERM = new RegExp(`(?:(${QUERY_FIELDS.join("|")}):)?(?:"((?:[^"]|"")*)"(?=\\s|$)|(\\S+))`, "g");

/** Reads a line such as `status:failed dag:"my agent" timed out`. What names no field is the text to find. */
export function parseQuery(line: string): RunFilterText {
  const fields: Record<string, string> = {};
  const words: string[] = [];
  for (const [, field, quoted, bare = ""] of line.matchAll(TERM)) {
    const value = quoted?.replaceAll('""', '"') ?? bare;
    if (field === undefined) words.push(value);
    else fields[field] = value;
  }
  return { ...fields, text: words.join(" ") };
}

/** The line that `parseQuery` reads back as the same filter. */
export function formatQuery(query: RunFilterText): string {
  const quoted = (value: string): string => `"${value.replaceAll('"', '""')}"`;
  const terms = QUERY_FIELDS.flatMap((field) => {
    const value = query[field];
    return value ? `${field}:${/[\s"]/.test(value) ? quoted(value) : value}` : [];
  });
  const { text = "" } = query;
  return [...terms, parseQuery(text).text === text ? text : quoted(text)].filter(Boolean).join(" ");
}

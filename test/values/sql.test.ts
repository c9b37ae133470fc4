import fc from "fast-check";
import { expect, test } from "vitest";
import { UserError } from "../../src/base/user-error.ts";
import { outside, type Value } from "../../src/values/scope.ts";
import { fillPostgresDsn, fillSqliteDsn } from "../../src/values/sql/dsn.ts";
import { fillSql, type SqlTarget } from "../../src/values/sql/fill.ts";
import { type SqlDialect, SqlLexer, toStatements } from "../../src/values/sql/statements.ts";
import { hostileText, PROPERTY, scopeOf } from "./fixtures.ts";

const holding = (value: string | Value) => scopeOf({ variables: { X: value }, positional: [value] });
const fill = (sql: string, text: string, target: Partial<SqlTarget> = {}) =>
  fillSql(sql, holding(outside(text)), { dialect: "postgres", ...target });

test.each([
  ["SELECT '$1', E'$1'", "a'\\", "SELECT 'a''\\', E'a''\\\\'"],
  ["SELECT E'a' -- b\n'$1'", "\\", "SELECT E'a' -- b\n'\\\\'"],
  ["SELECT date'$1'", "\\", "SELECT date'\\'"],
  ["SELECT $$${X}$$, $X$ $1 $X$, $$X$$", "'", "SELECT $$'$$, $X$ ' $X$, $$X$$"],
  ["SELECT 1-$1", "-2", "SELECT 1- -2"],
  ["SELECT $1 FROM t", "a.b, größe,1.5e3", "SELECT a.b, größe,1.5e3 FROM t"],
  ['SELECT "$1" FROM t_$1', "order", 'SELECT "order" FROM t_order'],
  ["SELECT 1 ORDER BY 1 $1", "DESC", "SELECT 1 ORDER BY 1 DESC"],
  ["SELECT 1 -- $1\n/* $1 */", "\n*/", "SELECT 1 -- ?\n/* ? */"],
  ["SELECT '^a\\$', '\\$X', ${NONE:-3}", "x", "SELECT '^a\\$', '$X', 3"],
  ["CREATE FUNCTION f(int) AS $$ SELECT $1 + ${1} $$", "2", "CREATE FUNCTION f(int) AS $$ SELECT $1 + 2 $$"],
  [" ${X}\n", "DROP TABLE a; SELECT '$X'", "DROP TABLE a; SELECT '$X'"],
])("%j takes %j", (sql, text, expected) => {
  expect(fill(sql, text)).toBe(expected);
});

test.each([
  ["SELECT $1", "1 OR true", "not a number, an identifier"],
  ["SELECT $1", "", "not a number, an identifier"],
  ["SELECT $1", "a,,b", "not a number, an identifier"],
  ["DROP TABLE t $1", "cascade", "keyword CASCADE"],
  ["SELECT 1 un$1 SELECT 2", "ion", "keyword UNION"],
  ["SELECT 1; $1", "checkpoint", "cannot start a statement"],
  ["TRUNCATE t_$1", "a, users", "part of a name"],
  ["TRUNCATE staging.$1", "a, users", "part of a name"],
  ['SELECT "$1"', 'a" FROM "b', "not an identifier"],
  ["SELECT $$${X}$$", "$$; DROP TABLE t; SELECT $$", "closes after it"],
  ["SELECT $$${X}$$", "a$", "closes after it"],
  ["DO $$ BEGIN PERFORM '${X}'; END $$", "'; DROP TABLE t; --", "body of a function"],
  ["DO 'BEGIN PERFORM ${X}; END'", "1; DROP TABLE t", "body of a function"],
  ["SELECT x'$1'", "00' || 'a", "letters and digits"],
  ["SELECT '$1'", "\0", "NUL"],
])("%j refuses %j", (sql, text, message) => {
  expect(() => fill(sql, text)).toThrow(message);
});

test("an authored value is escaped in a string and pasted elsewhere", () => {
  expect(fillSql("SELECT $X, '$X'", holding("'a' || b"), { dialect: "postgres" })).toBe(
    "SELECT 'a' || b, '''a'' || b'",
  );
  expect(fillSql("SELECT 1-$X", holding("-2"), { dialect: "sqlite" })).toBe("SELECT 1- -2");
});

test("a placeholder that params bind is left to them", () => {
  expect(fill("SELECT $1, ${1}, $X", "2", { bound: ["0"] })).toBe("SELECT $1, 2, 2");
  expect(fill("SELECT $X, e'$X'", "\\", { dialect: "sqlite", bound: ["X"] })).toBe("SELECT $X, e'\\'");
});

test("params that do not fit the query are refused", () => {
  expect(() => toStatements("SELECT '$1'", "postgres", ["a"])).toThrow("does not use item 1");
  expect(() => toStatements("SELECT :a", "postgres", ["a"])).toThrow("Make with.params a map");
  expect(() => toStatements("SELECT $UNSET", "sqlite", undefined)).toThrow("define what it refers to");
});

test("an outside value cannot choose PostgreSQL's server or options", () => {
  const scope = holding(outside("../a?mode=rwc@b"));
  expect(fillPostgresDsn("postgres://u:$X@h/$X", scope, {})).toBe(
    "postgres://u:..%2Fa%3Fmode%3Drwc%40b@h/..%2Fa%3Fmode%3Drwc%40b",
  );
  for (const dsn of ["postgres://u:p@$X/d", "postgres://h/d?a=$X", "host=h dbname=$X"]) {
    expect(() => fillPostgresDsn(dsn, scope, {})).toThrow("comes from outside");
  }
});

test("an outside value cannot choose SQLite's folder or options", () => {
  const scope = holding(outside("../a?mode=rwc@b"));
  expect(() => fillSqliteDsn("file:data/$X", scope, {})).toThrow("out of");
  expect(() => fillSqliteDsn("file:$X", holding(outside("/a")), {})).toThrow("out of");
  expect(fillSqliteDsn("file:$X?mode=ro", holding(outside("a?b")), {}).path).toBe("a?b");
});

const FRAGMENTS = [
  ..."'\"`[]();:?@$\\\n-*/ e1",
  "E'",
  "$$",
  "$t$",
  "--",
  "/*",
  "*/",
  "${X}",
  "'${X}'",
  "BEGIN ATOMIC ",
  " END",
];
const anySql = fc.array(fc.constantFrom(...FRAGMENTS), { maxLength: 20 }).map((parts) => parts.join(""));
const dialects = fc.constantFrom<SqlDialect>("postgres", "sqlite");
const runs = { ...PROPERTY, numRuns: PROPERTY.numRuns * 80 };

function unlessRefused<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

test("in any SQL, an outside value adds no statement and no string, and scanning never crashes", () => {
  const strings = (sql: string, dialect: SqlDialect) =>
    new SqlLexer(dialect)
      .feed(sql)
      .statements.map((tokens) => tokens.filter(({ kind }) => kind === "string").length);
  const property = fc.property(anySql, fc.oneof(hostileText, anySql), dialects, (written, text, dialect) => {
    const sql = `SELECT ${written}`;
    const [plain, filled] = ["a", `${text};`].map((value) =>
      unlessRefused(() => fill(sql, value, { dialect })),
    );
    if (plain && filled) expect(strings(filled, dialect)).toEqual(strings(plain, dialect));
    unlessRefused(() => toStatements(sql, dialect, undefined));
  });
  fc.assert(property, runs);
});

// At this length, quadratic work would outlast the test's time limit many times over.
test.each(["'", "/*", "$a$ $", "(;", "a ", "'$X'", "; END", "a;\n"])(
  "a long run of %j is scanned",
  (unit) => {
    const sql = fill(`SELECT ${unit.repeat(100_000)}`, "v");
    expect(toStatements(sql, "postgres", undefined)[0]?.verb).toBe("SELECT");
  },
);

import {
  type Alias,
  Composer,
  type CST,
  type Document,
  isAlias,
  isMap,
  isPair,
  isScalar,
  isSeq,
  Lexer,
  type Pair,
  Parser,
  type YAMLError,
  type Scalar as YamlScalar,
} from "yaml";
import type { Report, SourceFile, SourceLocation } from "../diagnostic.ts";
import {
  FILE_TOO_LARGE,
  LimitExceeded,
  MAX_ALIAS_NODES,
  MAX_FILE_BYTES,
  MAX_YAML_DEPTH,
  TOO_DEEP,
  TOO_MANY_ALIAS_NODES,
  TOO_MUCH_ALIAS_TEXT,
} from "../limits.ts";
import { childrenOf, clone, isNull, itemsOf, list, Mapping, type Node, type Scalar, scalar } from "./node.ts";

const QUOTE_IT =
  'If the value holds ": " or " #", or starts with a symbol, quote it or write it as a "|" block.';
const REMEDIES: Partial<Record<YAMLError["code"], string>> = {
  BAD_ALIAS: QUOTE_IT,
  BAD_DQ_ESCAPE: "Double the backslash, or use single quotes.",
  BAD_INDENT: "Line the entry up with its neighbours.",
  BAD_SCALAR_START: QUOTE_IT,
  BLOCK_AS_IMPLICIT_KEY: `Check the indentation. ${QUOTE_IT}`,
  TAB_AS_INDENT: "Indent with spaces.",
  UNEXPECTED_TOKEN: QUOTE_IT,
};
/** Unicode reserves these for internal use, so no workflow has them. Each is as long as what it hides. */
const HIDDEN_COLON = "\uFDD0";
const HIDDEN_HASH = "\uFDD1";
const KEY_WITH_PLAIN_VALUE = /^[ -]*\w+: +(?=[\w./$~])/;
const QUOTED = /"[^"\\]*(?:\\.[^"\\]*)*"|'[^']*'/g;

/** The file's documents that are not empty, or undefined when its YAML is broken. Throws `LimitExceeded`. */
export function parseDocuments(source: SourceFile, report: Report): Node[] | undefined {
  if (Buffer.byteLength(source.text) > MAX_FILE_BYTES)
    throw new LimitExceeded({ source, offset: 0 }, FILE_TOO_LARGE);
  let { documents, errors } = compose(source.text, source);
  if (errors.length > 0) {
    const { text, repairs } = hideQuotedColons(
      source,
      new Set(errors.map(({ pos }) => source.lineAt(pos[0]))),
    );
    if (repairs.length > 0) ({ documents, errors } = compose(text, source));
    for (const location of repairs)
      report.warn(
        location,
        'YAML does not allow ": " in an unquoted value. It was read as text; quote the whole of it.',
      );
  }
  reportSyntaxErrors(errors, source, report);
  if (errors.length > 0) return undefined;
  const builder = new TreeBuilder(source, report);
  return documents.map((document) => builder.build(document.contents)).filter((root) => !isNull(root));
}

function compose(text: string, source: SourceFile): { documents: Document[]; errors: YAMLError[] } {
  // The library's own check for repeated keys takes quadratic time.
  const documents = [...new Composer({ uniqueKeys: false }).compose(tokens(text, source))];
  return {
    documents,
    errors: documents.flatMap(({ errors }) => errors).filter((error) => !isShellEscape(error, source)),
  };
}

function* tokens(text: string, source: SourceFile): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_YAML_DEPTH + 2)
      throw new LimitExceeded({ source, offset: parser.offset - 1 }, TOO_DEEP);
  }
  yield* parser.end();
}

/** YAML has no `\$`, but in a workflow it can only mean a dollar or backtick that is not to be expanded. */
function isShellEscape({ code, pos }: YAMLError, source: SourceFile): boolean {
  return code === "BAD_DQ_ESCAPE" && /^\\[$`]/.test(source.text.slice(pos[0], pos[0] + 2));
}

function reportSyntaxErrors(errors: readonly YAMLError[], source: SourceFile, report: Report): void {
  // One mistake usually trips the parser several times on its line.
  const reportedLines = new Set<number>();
  const lastOffset = Math.max(0, source.text.trimEnd().length - 1);
  for (const { code, message, pos } of errors) {
    // An error at the very end is shown on the last line that has anything on it.
    const offset = Math.min(pos[0], lastOffset);
    const line = source.lineAt(offset);
    if (reportedLines.has(line)) continue;
    reportedLines.add(line);
    report.error(
      { source, offset },
      `Invalid YAML: ${message}. ${/end with a [\]}]/.test(message) ? "Close the bracket." : remedy(code, source.lineText(line))}`.trimEnd(),
    );
  }
}

function remedy(code: YAMLError["code"], line: string): string {
  if (line.startsWith("```")) return "Remove the Markdown fence around the workflow.";
  if (line.includes("\u00A0"))
    return "The line has a no-break space, as text copied from a web page often does. Retype its spaces.";
  return REMEDIES[code] ?? "";
}

/** Turns the parser's nodes into the loader's, expanding aliases and merge keys within the limits. */
class TreeBuilder {
  readonly #source: SourceFile;
  readonly #report: Report;
  readonly #anchors = new Map<string, Node>();
  #aliasNodes = 0;
  #aliasText = 0;

  constructor(source: SourceFile, report: Report) {
    this.#source = source;
    this.#report = report;
  }

  build(parsed: unknown, depth = 0, near: SourceLocation = { source: this.#source, offset: 0 }): Node {
    if (isPair(parsed)) return this.#mapping([parsed], near, true, depth);
    if (!(isAlias(parsed) || isScalar(parsed) || isMap(parsed) || isSeq(parsed))) return scalar(null, near);
    const location = { source: this.#source, offset: parsed.range?.[0] ?? near.offset };
    if (isAlias(parsed)) return this.#expand(parsed, location, depth);
    let node: Node;
    if (isScalar(parsed)) node = writtenScalar(parsed, location);
    else if (isMap(parsed)) node = this.#mapping(parsed.items, location, parsed.flow === true, depth);
    else
      node = list(
        parsed.items.map((item) => this.build(item, depth + 1, location)),
        location,
        parsed.flow === true,
      );
    if (parsed.anchor !== undefined) this.#anchors.set(parsed.anchor, node);
    return node;
  }

  #mapping(pairs: readonly Pair[], location: SourceLocation, flow: boolean, depth: number): Mapping {
    const mapping = new Mapping(location, [], flow);
    const writtenKeys = new Set<string>();
    for (const pair of pairs) {
      const key = this.build(pair.key, depth + 1, location);
      const value = this.build(pair.value, depth + 1, key.location);
      if (key.kind !== "scalar") {
        this.#report.error(
          key.location,
          'A key must be text. If this is a value that starts with "{" or "[", quote it.',
        );
      } else if (key.text === "<<" && key.style === "PLAIN") {
        this.#merge(value, mapping);
      } else if (writtenKeys.has(key.text)) {
        const line = this.#source.lineAt(mapping.locationOf(key.text).offset);
        this.#report.error(
          key.location,
          `The key "${key.text}" is already set on line ${line}. Keep one of them.`,
        );
      } else {
        writtenKeys.add(key.text);
        mapping.set(key.text, value, key.location);
      }
    }
    return mapping;
  }

  #merge(merged: Node, target: Mapping): void {
    for (const item of itemsOf(merged)) {
      if (item.kind !== "map") {
        this.#report.error(item.location, 'The merge key "<<" takes a map or a list of maps.');
        continue;
      }
      for (const { key, value, location } of item.entries())
        if (!target.entry(key)) target.set(key, value, location);
    }
  }

  #expand(alias: Alias, location: SourceLocation, depth: number): Node {
    const anchored = this.#anchors.get(alias.source);
    if (anchored === undefined) {
      const hint =
        this.#report.suggest(alias.source, this.#anchors.keys()) ||
        ' To write text that starts with "*", quote it.';
      this.#report.error(location, `No anchor "&${alias.source}" ends before this alias.${hint}`);
      return scalar(null, location);
    }
    this.#charge(anchored, location, depth);
    return clone(anchored);
  }

  #charge(node: Node, alias: SourceLocation, depth: number): void {
    this.#aliasText += node.kind === "scalar" ? node.text.length : 0;
    if (node.kind === "map") this.#aliasText += node.keys().reduce((sum, key) => sum + key.length, 0);
    if (++this.#aliasNodes > MAX_ALIAS_NODES) throw new LimitExceeded(alias, TOO_MANY_ALIAS_NODES);
    if (this.#aliasText > MAX_FILE_BYTES) throw new LimitExceeded(alias, TOO_MUCH_ALIAS_TEXT);
    if (depth > MAX_YAML_DEPTH) throw new LimitExceeded(alias, TOO_DEEP);
    for (const child of childrenOf(node)) this.#charge(child, alias, depth + 1);
  }
}

function writtenScalar({ value, source, type, tag }: YamlScalar, location: SourceLocation): Scalar {
  const text = revealColons(source ?? String(value));
  const isTyped =
    value === null || typeof value === "boolean" || (typeof value === "number" && Number.isFinite(value));
  const node: Scalar = { kind: "scalar", location, text, value: isTyped ? value : text };
  // Tags are not printed again, so a tagged scalar has to be printed from its value.
  return tag === undefined ? { ...node, style: type } : node;
}

/**
 * `command: echo "state: ok"` is not valid YAML, but it is common and can mean only one thing. This hides
 * such colons on the given lines from the parser, leaving every offset as it was.
 */
function hideQuotedColons(
  source: SourceFile,
  brokenLines: ReadonlySet<number>,
): { text: string; repairs: SourceLocation[] } {
  const repairs: SourceLocation[] = [];
  let offset = 0;
  const lines = source.text.split("\n").map((line, index) => {
    const lineStart = offset;
    offset += line.length + 1;
    const key = brokenLines.has(index + 1) ? KEY_WITH_PLAIN_VALUE.exec(line)?.[0] : undefined;
    if (key === undefined) return line;
    const hidden = line.replace(QUOTED, (quoted) =>
      quoted.replaceAll(":", HIDDEN_COLON).replaceAll("#", HIDDEN_HASH),
    );
    if (hidden !== line) repairs.push({ source, offset: lineStart + key.length });
    return hidden;
  });
  return { text: lines.join("\n"), repairs };
}

function revealColons(text: string): string {
  return text.replaceAll(HIDDEN_COLON, ":").replaceAll(HIDDEN_HASH, "#");
}

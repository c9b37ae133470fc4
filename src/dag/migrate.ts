import {
  CST,
  Document,
  Lexer,
  Pair,
  YAMLMap,
  YAMLSeq,
  type Node as YamlNode,
  Scalar as YamlScalar,
} from "yaml";
import { countLeading, type Diagnostic, Report, SourceFile } from "./diagnostic.ts";
import { compile, type LoadOptions } from "./load.ts";
import { childrenOf, type List, type Mapping, type Node, type Scalar } from "./yaml/node.ts";

interface MigrateResult {
  /** Present exactly when no diagnostic is an error. */
  readonly text?: string;
  /** About the text that was given. */
  readonly diagnostics: Diagnostic[];
}

/** A printed node, and the offset of the text that it stands for. */
interface PrintedNode {
  readonly offset: number;
  readonly node: YamlNode;
}

interface PrintLayout {
  readonly itemStarts: PrintedNode[];
  readonly keyStarts: PrintedNode[];
  /** Values that a comment can follow on their line. */
  readonly lineEnds: PrintedNode[];
}

interface Comment {
  readonly offset: number;
  readonly text: string;
}

const READS_AS_ANOTHER_TYPE = /^(true|false|[-+]?\.?\d[\w.+-]*|[-+]?\.(inf|nan))$/i;

/** The file in the canonical spelling, with its comments and its meaning. Aliases are written out. */
export function migrate(text: string, path: string, options: LoadOptions): MigrateResult {
  const source = new SourceFile(path, text);
  const report = new Report();
  const compiled = compile(source, options, report);
  const diagnostics = report.diagnostics();
  return compiled ? { text: printDocuments(compiled.documents, source), diagnostics } : { diagnostics };
}

/** YAML text for documents read from `source`, with its comments. */
function printDocuments(roots: readonly Mapping[], source: SourceFile): string {
  const layout: PrintLayout = { itemStarts: [], keyStarts: [], lineEnds: [] };
  const documents = roots.map((root) => {
    // With no number or boolean tags, plain scalars are printed exactly as they were written.
    const document = new Document(null, { schema: "failsafe", customTags: ["null"] });
    return Object.assign(document, { contents: toYaml(root, layout) });
  });
  const closing = placeComments(source, layout).map((text) => `#${text}`.trimEnd());
  const texts = documents.map((document) =>
    document.toString({ lineWidth: 0, flowCollectionPadding: false }).replace(/^\n+/, ""),
  );
  return `${texts.join("---\n")}${closing.map((line) => `${line}\n`).join("")}`;
}

/** `layout` is undefined inside a flow collection, which is printed on one line. */
function toYaml(node: Node, layout: PrintLayout | undefined): YamlNode {
  const isInline = node.kind === "scalar" || node.flow || childrenOf(node).length === 0;
  const inner = isInline ? undefined : layout;
  let printed: YamlNode;
  if (node.kind === "scalar") printed = printedScalar(node);
  else printed = node.kind === "list" ? printedList(node, inner) : printedMapping(node, inner);
  // A value that the loader made shares its offset with a written one, which has the better claim to a comment.
  const offset = node.location.offset + (node.kind === "scalar" && node.style !== undefined ? 1 : 0);
  if (isInline) layout?.lineEnds.push({ offset, node: printed });
  return printed;
}

function printedList({ items }: List, layout: PrintLayout | undefined): YamlNode {
  const printed = new YAMLSeq<YamlNode>();
  printed.flow = layout === undefined;
  for (const item of items) {
    const node = toYaml(item, layout);
    layout?.itemStarts.push({ offset: item.location.offset, node });
    printed.items.push(node);
  }
  return printed;
}

function printedMapping(mapping: Mapping, layout: PrintLayout | undefined): YamlNode {
  const printed = new YAMLMap<YamlNode, YamlNode>();
  printed.flow = layout === undefined;
  for (const { key, location, value } of mapping.entries()) {
    const node = new YamlScalar(key);
    if (key === "<<") node.type = "QUOTE_DOUBLE";
    layout?.keyStarts.push({ offset: location.offset, node });
    printed.items.push(new Pair(node, toYaml(value, layout)));
  }
  return printed;
}

function printedScalar({ value, text, style }: Scalar): YamlScalar {
  if (value === null) return Object.assign(new YamlScalar(null), { source: "null" });
  const printed = new YamlScalar(text);
  const needsQuotes = typeof value === "string" && READS_AS_ANOTHER_TYPE.test(text);
  printed.type = style ?? (needsQuotes ? "QUOTE_DOUBLE" : undefined);
  return printed;
}

/**
 * Puts the source's comments and blank lines on the printed nodes nearest to where they were. Going by
 * position keeps a comment even when the key it was on is gone. Returns those that follow the last node.
 */
function placeComments(source: SourceFile, layout: PrintLayout): string[] {
  // An item has the offset of its first key, and goes first so that comments land above the dash.
  const starts = firstAtEachOffset([...layout.itemStarts, ...layout.keyStarts]);
  const ends = firstAtEachOffset(layout.lineEnds);
  const firstLines = new Map(starts.map((start) => [start, source.lineAt(start.offset)]));
  const closing: string[] = [];
  for (const { offset, text } of commentsIn(source.text)) {
    const line = source.lineAt(offset);
    const before = ends[countLeading(ends, (end) => end.offset <= offset) - 1];
    const owner = starts[countLeading(starts, (start) => source.lineAt(start.offset) < line)];
    if (before && source.lineAt(before.offset) === line && !before.node.comment) before.node.comment = text;
    else if (owner === undefined) closing.push(text);
    else {
      const followsBlank = owner.node.commentBefore && isBlank(source, line - 1);
      owner.node.commentBefore = [owner.node.commentBefore, followsBlank ? "" : undefined, text]
        .filter((part) => typeof part === "string")
        .join("\n");
      firstLines.set(owner, Math.min(line, firstLines.get(owner) ?? line));
    }
  }
  let previousLine = 0;
  for (const [{ node }, line] of firstLines) {
    if (previousLine > 0 && line !== previousLine && isBlank(source, line - 1)) node.spaceBefore = true;
    previousLine = line;
  }
  return closing;
}

function isBlank(source: SourceFile, line: number): boolean {
  return line >= 1 && source.lineText(line).trim() === "";
}

function firstAtEachOffset(anchorages: readonly PrintedNode[]): PrintedNode[] {
  return anchorages
    .toSorted((a, b) => a.offset - b.offset)
    .filter(({ offset }, index, sorted) => offset !== sorted[index - 1]?.offset);
}

function* commentsIn(text: string): Generator<Comment> {
  let offset = 0;
  let previous = "";
  for (const lexeme of new Lexer().lex(text)) {
    const isContent = previous === CST.SCALAR;
    // A lone "#" is kept as a space, because the printer skips an empty comment.
    if (!isContent && lexeme.startsWith("#")) yield { offset, text: lexeme.slice(1) || " " };
    if (isContent || ![CST.SCALAR, CST.DOCUMENT, CST.FLOW_END].includes(lexeme)) offset += lexeme.length;
    previous = lexeme;
  }
}

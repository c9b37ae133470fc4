import { matchAt } from "../../base/match-at.ts";
import { closingBacktick, closingBracket } from "./closing.ts";
import { type Name, readName, readVariable } from "./name.ts";
import type { Choice, Operation, Part } from "./parts.ts";

/** Which command substitutions a field has, beside references. */
export interface CommandSyntax {
  readonly backticks?: boolean;
  readonly dollarParen?: boolean;
}

/** A `${X:-` whose closing brace is still to come. */
interface OpenChoice {
  readonly start: number;
  readonly name: Name;
  readonly operator: string;
  /** Where its opening text stands among the parts; the operand follows. */
  readonly index: number;
  openBraces: number;
}

const DEEPEST_NESTING = 32;
const PLAIN = /[^\\$`{}]+/y;
const SLICE = /:(\d+| +-?\d+)(?:: *(-?\d+))?\}/y;
const CHOICE = /:?[-=+?]/y;

/** Splits text into literals, references and commands, in one pass. What is malformed is literal. */
export function parseParts(text: string, syntax: CommandSyntax = {}): Part[] {
  return new PartParser(text, syntax).parse();
}

class PartParser {
  private readonly text: string;
  private readonly parts: Part[] = [];
  private readonly open: OpenChoice[] = [];
  private readonly backticks: boolean;
  private dollarParen: boolean;
  private at = 0;

  constructor(text: string, syntax: CommandSyntax) {
    this.text = text;
    this.backticks = syntax.backticks ?? false;
    this.dollarParen = syntax.dollarParen ?? false;
  }

  parse(): Part[] {
    while (this.at < this.text.length) {
      const character = this.text[this.at];
      if (character === "\\") this.backslash();
      else if (character === "$") this.dollar();
      else if (character === "`" && this.backticks) this.backtick();
      else if (character === "{" || character === "}") this.brace(character);
      else this.literal(matchAt(PLAIN, this.text, this.at)?.[0].length ?? 1);
    }
    return this.parts;
  }

  private add(part: Part, end: number): void {
    this.parts.push(part);
    this.at = end;
  }

  private literal(length: number): void {
    this.add({ type: "literal", text: this.text.slice(this.at, this.at + length) }, this.at + length);
  }

  private reference(start: number, end: number, { root, path }: Name, operation?: Operation): void {
    const text = this.text.slice(start, end);
    const hasFallback = operation?.kind === "default" || operation?.kind === "alternative";
    const braced = text[1] === "{";
    this.add({ type: "reference", start, end, text, root, path, braced, hasFallback, operation }, end);
  }

  private backslash(): void {
    const next = this.text[this.at + 1];
    if (next === "$") this.add({ type: "escape", start: this.at }, this.at + 2);
    else if (next === "`" && this.backticks) this.add({ type: "literal", text: "`" }, this.at + 2);
    else this.literal(next === "\\" ? 2 : 1);
  }

  private backtick(): void {
    const close = closingBacktick(this.text, this.at);
    if (close === undefined) this.literal(1);
    else if (close === this.at + 1) this.literal(2);
    else this.command(this.text.slice(this.at + 1, close).replaceAll("\\`", "`"), close);
  }

  private command(command: string, close: number): void {
    this.add({ type: "command", command }, close + 1);
  }

  private dollar(): void {
    const next = this.text[this.at + 1];
    const root = readVariable(this.text, this.at + 1);
    if (root !== undefined) this.reference(this.at, this.at + 1 + root.length, { root, path: [] });
    else if (next === "{") this.braced();
    else if (next === "(" && this.dollarParen) this.parenthesised();
    else this.literal(1);
  }

  private parenthesised(): void {
    const close = closingBracket(this.text, this.at + 1);
    if (close === undefined) {
      // Searching again from each later `$(` would take quadratic time.
      this.dollarParen = false;
      this.literal(1);
    } else if (this.text[this.at + 2] === "(" && this.text[close - 1] === ")") {
      this.command(`echo ${this.text.slice(this.at, close + 1)}`, close);
    } else this.command(this.text.slice(this.at + 2, close), close);
  }

  private braced(): void {
    const start = this.at;
    const isLength = this.text[start + 2] === "#";
    const name = readName(this.text, start + (isLength ? 3 : 2));
    if (name && this.text[name.end] === "}") {
      this.reference(start, name.end + 1, name, isLength ? { kind: "length" } : undefined);
    } else if (name && !isLength) this.operation(name, name.end);
    else this.literal(1);
  }

  private operation(name: Name, offset: number): void {
    const slice = matchAt(SLICE, this.text, offset);
    const operator = matchAt(CHOICE, this.text, offset)?.[0];
    if (slice) {
      const length = slice[2] === undefined ? undefined : Number(slice[2]);
      this.reference(this.at, offset + slice[0].length, name, {
        kind: "slice",
        offset: Number(slice[1]),
        length,
      });
    } else if (operator !== undefined && this.open.length < DEEPEST_NESTING) {
      this.open.push({ start: this.at, name, operator, index: this.parts.length, openBraces: 0 });
      this.literal(offset + operator.length - this.at);
    } else this.literal(1);
  }

  private brace(character: "{" | "}"): void {
    const choice = this.open.at(-1);
    if (choice?.openBraces === 0 && character === "}") {
      this.open.pop();
      const operand = this.parts.splice(choice.index).slice(1);
      this.reference(choice.start, this.at + 1, choice.name, toChoice(choice.operator, operand));
      return;
    }
    if (choice) choice.openBraces += character === "{" ? 1 : -1;
    this.literal(1);
  }
}

function toChoice(operator: string, operand: readonly Part[]): Choice {
  const kind = operator.endsWith("+") ? "alternative" : operator.endsWith("?") ? "required" : "default";
  return { kind, emptyIsUnset: operator.startsWith(":"), operand };
}

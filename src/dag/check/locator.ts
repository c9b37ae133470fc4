import type { Dag } from "../dag.ts";
import type { SourceLocation } from "../diagnostic.ts";
import type { Step } from "../step.ts";
import { type Mapping, type Scalar, scalarsIn } from "../yaml/node.ts";

/** A piece of a loaded DAG's text. */
export interface Mention {
  /** Absent at the top level. */
  readonly step?: Step;
  /** The whole value that it is part of. */
  readonly field: string;
  /** Where `text` starts in that, or a little before. */
  readonly offset: number;
  readonly text: string;
}

/** Each search for a value that the loader has split or rewritten reads a whole step or document. */
const MOST_SEARCHES = 200;
/** How much longer a line of a value may be in the file, given indentation. */
const SLACK_PER_LINE = 200;

const alignments = new WeakMap<Scalar, Map<string, Map<number, number>>>();

/** Leads from a loaded DAG back to its YAML. What a macro or the base config gave is shown at the step or document. */
export class Locator {
  /** Steps, handlers and the bodies of `foreach`, each as it is written. */
  readonly steps = new Map<Step, Mapping>();
  readonly #document: Mapping;
  readonly #byText = new Map<Mapping, Map<string, Scalar>>();
  #searches = 0;
  /** Looking up a long script again for each of its lines would take quadratic time. */
  #last?: { holder: Mapping; field: string; scalar: Scalar | undefined };

  constructor({ steps, handlers }: Dag, document: Mapping) {
    this.#document = document;
    this.#pair(steps, document.maps("steps"));
    for (const [name, step] of Object.entries(handlers))
      this.#pair([step], document.map("handler_on")?.maps(name));
  }

  locationOf({ step, field, offset, text }: Mention): SourceLocation {
    const holder = (step && this.steps.get(step)) ?? this.#document;
    if (this.#last?.holder !== holder || this.#last.field !== field)
      this.#last = { holder, field, scalar: this.#find(field, holder) ?? this.#find(field, this.#document) };
    const { scalar } = this.#last;
    if (!scalar) return holder.location;
    const fieldStart = scalar.text.length === field.length ? 0 : scalar.text.indexOf(field);
    const start = scalar.text.indexOf(text, fieldStart + offset);
    return start === -1 ? scalar.location : locationWithin(scalar, start, text);
  }

  #pair(steps: readonly Step[], written: readonly Mapping[] = []): void {
    for (const [index, step] of steps.entries()) {
      const mapping = written[index];
      if (mapping) this.steps.set(step, mapping);
      this.#pair(step.foreach?.steps ?? [], mapping?.map("foreach")?.maps("steps"));
    }
  }

  #find(field: string, holder: Mapping): Scalar | undefined {
    const byText = this.#byText.get(holder) ?? this.#index(holder);
    if (byText.has(field) || this.#searches++ > MOST_SEARCHES) return byText.get(field);
    return [...byText.values()].findLast(({ text }) => text.includes(field));
  }

  #index(holder: Mapping): Map<string, Scalar> {
    const own = holder.entries().filter(({ key }) => !["steps", "handler_on", "description"].includes(key));
    const scalars = own.flatMap(({ value }) => [...scalarsIn(value)]);
    const byText = new Map(scalars.map((scalar) => [scalar.text, scalar]));
    this.#byText.set(holder, byText);
    return byText;
  }
}

/** Where `text`, which is at `start` in a value, is in the file. */
export function locationWithin(scalar: Scalar, start: number, text: string): SourceLocation {
  const character = text.charAt(0);
  const byCharacter = alignments.get(scalar) ?? new Map<string, Map<number, number>>();
  const offsets = byCharacter.get(character) ?? align(scalar, character);
  alignments.set(scalar, byCharacter.set(character, offsets));
  const offset = offsets.get(start);
  const isThere = offset !== undefined && scalar.location.source.text.startsWith(text.slice(0, 2), offset);
  return isThere ? { ...scalar.location, offset } : scalar.location;
}

/** Indentation and folding move a value's characters, but its nth `$` is still the nth in the file. */
function align({ text, location }: Scalar, character: string): Map<number, number> {
  const length = 2 * text.length + SLACK_PER_LINE * text.split(/[\n ]/).length;
  const written = location.source.text.slice(location.offset, location.offset + length);
  const offsets = new Map<number, number>();
  let [inValue, inFile] = [text.indexOf(character), written.indexOf(character)];
  while (character !== "" && inValue !== -1 && inFile !== -1) {
    offsets.set(inValue, location.offset + inFile);
    [inValue, inFile] = [text.indexOf(character, inValue + 1), written.indexOf(character, inFile + 1)];
  }
  return offsets;
}

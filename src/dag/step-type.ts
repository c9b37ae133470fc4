import type { Report, SourceLocation } from "./diagnostic.ts";
import type { Schema } from "./fields/define.ts";
import type { StepTraits } from "./step.ts";
import type { Mapping } from "./yaml/node.ts";

/** What the loader knows of a step type. It holds no executor, so listing every type costs little. */
export interface StepTypeSpec {
  /** The value of a step's `action`, usually `subject.verb`, such as `file.read`. */
  readonly action: string;
  readonly traits: StepTraits;
  readonly description: string;
  /** The JSON Schema of `with`. */
  readonly options: Schema;
  /** Options in which references are never expanded. */
  readonly verbatim?: readonly string[];
  /** Without it, `type: <action>` is accepted, and `command`, `script` and `params` become options. */
  readonly oldSpelling?: OldSpelling;
  /** Rules that involve more than `with`. Called only when the options fit their schema. */
  check?(context: StepCheckContext): void;
}

/** How a step written with `type` or `executor` becomes `action` and `with`. */
export interface OldSpelling {
  readonly types: readonly string[];
  /** Chooses among step types that shared one old type. */
  applies?(old: OldStep): boolean;
  /** Runs first, for what is more than a move. */
  rewrite?(old: OldStep): void;
  /** Step keys that became options, each with its new name. */
  readonly moved?: Readonly<Record<string, string>>;
}

interface StepNodes {
  readonly step: Mapping;
  /** Its `with`, or the `config` that is about to become it. */
  readonly options: Mapping;
  readonly report: Report;
}

export interface OldStep extends StepNodes {
  readonly type: string;
}

export interface StepCheckContext extends StepNodes {
  /** The step's document, laid over the base config. */
  readonly root: Mapping;
  /** Warns when the named DAG is neither in the file nor in the DAG folder. */
  expectDag(name: string, location: SourceLocation): void;
}

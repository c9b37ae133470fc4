import { isPosition } from "../../../values/references.ts";
import { type Carrier, Carriers, merged, Positions } from "./carrier.ts";

export interface ShellFunction {
  readonly positions: Positions;
  readonly input: Carrier;
  readonly output: Carrier;
}

/** The variables, arguments and functions of a script, as far as it has been read. */
export class ShellState {
  readonly variables: Carriers;
  readonly functions = new Map<string, ShellFunction>();
  /** Variables that a function uses, which it may do at any later point. */
  readonly #shared = new Set<string>();
  #frame: { readonly positions: Positions; readonly isFunction: boolean; moved?: Carrier };

  constructor(environment: Carriers | undefined, positions: Positions) {
    this.variables = new Carriers(environment);
    this.#frame = { positions, isFunction: false };
  }

  read(parameter: string): Carrier | undefined {
    const { positions, isFunction, moved } = this.#frame;
    if (parameter === "@" || parameter === "*") return moved ?? positions.all;
    if (isPosition(parameter)) return moved ?? positions.at(Number(parameter));
    if (isFunction) this.#shared.add(parameter);
    return this.variables.get(parameter);
  }

  /** An assignment that is `certain` to run ends what the variable held, as `x=$(printf %q "$x")` means to. */
  assign(name: string, value: Carrier, certain = false): void {
    if (certain && !this.#shared.has(name)) this.variables.replace(name, value);
    else this.read(name)?.takes([value]);
  }

  /** After `shift` or `set`, any position may hold any argument. */
  moveArguments(added: readonly Carrier[]): void {
    this.#frame.moved = merged([this.read("@"), ...added]);
  }

  define(name: string, traceBody: (defined: ShellFunction) => void): void {
    const defined = { positions: new Positions(), input: merged([]), output: merged([]) };
    const outer = this.#frame;
    this.functions.set(name, defined);
    this.#frame = { positions: defined.positions, isFunction: true };
    traceBody(defined);
    this.#frame = outer;
  }
}

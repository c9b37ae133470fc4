import type { JsonObject } from "../../base/json.ts";
import { oneLine } from "../../base/terminal-text.ts";
import type { Prompt } from "../adapter.ts";
import { ModelError } from "../model-error.ts";
import type { Api } from "../providers.ts";
import type { ServerFacts } from "../server-memory.ts";
import { FOR_BODIES, FOR_PROMPTS, STREAMING, type Workaround } from "./catalog.ts";

/** A server that is failing can mention a field too, so a 500 has to read like a refusal. */
const REFUSING =
  /support|unknown|unrecogni[sz]ed|unexpected (keyword|field|param|arg)|extra|not (permitted|allowed|accepted|implemented)|invalid|validation|must|should|cannot|can't|refus|reject|\w_\w/i;

interface Candidate {
  readonly key: string;
  readonly workaround: Pick<Workaround<never>, "what" | "instead" | "named">;
}

/** Whether the server may have refused a part of the request, as opposed to failing. */
export function isRefusal(error: unknown): error is ModelError {
  if (!(error instanceof ModelError)) return false;
  if (error.kind === "invalid_request") return [400, 422, undefined].includes(error.status);
  return error.kind === "transient" && error.status === 500 && REFUSING.test(error.complaint);
}

/**
 * The workarounds for one request: those that the server is known to need, and those that its refusals call for.
 * A new one is remembered only once a request has succeeded with it.
 */
export class RequestWorkarounds {
  readonly #api: Api;
  readonly #known: Set<string>;
  readonly #tried = new Map<string, string>();
  #sent: { prompt?: Prompt; body?: JsonObject } = {};

  constructor(api: Api, { refused }: ServerFacts) {
    this.#api = api;
    this.#known = refused;
  }

  prompt(prompt: Prompt): Prompt {
    const sent = this.#applied(FOR_PROMPTS, prompt);
    this.#sent = { prompt: sent };
    return sent;
  }

  body(body: JsonObject): JsonObject {
    this.#sent.body = this.#applied(FOR_BODIES[this.#api], body);
    return this.#sent.body;
  }

  /** Whether the error names something that the last request could do without. */
  canAvoid(error: unknown): boolean {
    return this.#next(error) !== undefined;
  }

  /** From now on the request does without what the error names, if it can. `said` is the server's words, masked. */
  avoid(error: ModelError, said: string): boolean {
    const next = this.#next(error);
    if (!next) return false;
    const { what, instead } = next.workaround;
    this.#tried.set(next.key, `The server refuses ${what}, so ${instead}. It said: ${oneLine(said, 200)}`);
    return true;
  }

  /** To call once a request has succeeded. Gives what to tell the user, unless another request already has. */
  remember(): string[] {
    const fresh = [...this.#tried].filter(([key]) => !this.#known.has(key));
    for (const [key] of fresh) this.#known.add(key);
    return fresh.map(([, notice]) => notice);
  }

  #applied<Subject>(workarounds: readonly Workaround<Subject>[], subject: Subject): Subject {
    if (this.#known.size + this.#tried.size === 0) return subject;
    return workarounds.reduce((current, workaround) => {
      const key = keyOf(workaround, current);
      return key !== undefined && (this.#known.has(key) || this.#tried.has(key))
        ? workaround.apply(current)
        : current;
    }, subject);
  }

  #next(error: unknown): Candidate | undefined {
    const { prompt, body } = this.#sent;
    if (!isRefusal(error) || !prompt || !body) return undefined;
    // "Streaming with tool_choice is not supported" names both, and a stream is the smaller loss.
    const all = [
      ...candidates([STREAMING], prompt),
      ...candidates(FOR_BODIES[this.#api], body),
      ...candidates(FOR_PROMPTS, prompt),
    ];
    return all.find(({ key, workaround }) => !this.#tried.has(key) && workaround.named.test(error.complaint));
  }
}

function candidates<Subject>(workarounds: readonly Workaround<Subject>[], subject: Subject): Candidate[] {
  return workarounds.flatMap((workaround) => {
    const key = keyOf(workaround, subject);
    return key === undefined ? [] : [{ key, workaround }];
  });
}

function keyOf<Subject>({ what, find }: Workaround<Subject>, subject: Subject): string | undefined {
  const value = find(subject);
  return value === undefined ? undefined : `${what}=${value}`;
}

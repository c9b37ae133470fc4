import { createHash } from "node:crypto";
import type { Prompt } from "./adapter.ts";
import type { AssistantTurn, Turn } from "./history.ts";
import type { AssistantPart } from "./messages.ts";

interface Hashed {
  readonly before: string;
  readonly sent: Turn;
  readonly after: string;
}

/**
 * Newer Claude models refuse a thinking block unless the system text, tools and messages before it are the ones
 * that produced it. So each reply keeps a hash of those, and its thinking is left out once they differ, as they do
 * after a compaction or in a step with other tools. Thinking that is written after the change is sent back as usual.
 */
export class BoundThinking {
  #isChecked: boolean;
  #hashed = new WeakMap<Turn, Hashed>();
  readonly #refused = new WeakSet<AssistantPart>();

  constructor(isChecked: boolean) {
    this.#isChecked = isChecked;
  }

  /** The prompt with only the thinking that is still valid, and the hash to keep with the reply to it. */
  check(prompt: Prompt): { prompt: Prompt; prefix?: string } {
    if (!this.#isChecked) return { prompt };
    let prefix = hash("", [prompt.system, prompt.tools]);
    const turns = prompt.turns.map((turn) => {
      const known = this.#hashed.get(turn);
      const hashed = known?.before === prefix ? known : this.#hashTurn(turn, prefix);
      prefix = hashed.after;
      return hashed.sent;
    });
    return { prompt: { ...prompt, turns }, prefix };
  }

  /** For a refusal that the hashes did not foresee, such as of another account's thinking. False if none was sent. */
  leaveOut(sent: Prompt): boolean {
    const thoughts = sent.turns.flatMap((turn) =>
      turn.role === "user" ? [] : turn.parts.filter(isThinking),
    );
    if (thoughts.length === 0) return false;
    for (const part of thoughts) this.#refused.add(part);
    this.#isChecked = true;
    this.#hashed = new WeakMap();
    return true;
  }

  #hashTurn(turn: Turn, before: string): Hashed {
    const sent = turn.role === "user" || this.#isValid(turn, before) ? turn : withoutThinking(turn);
    const hashed = { before, sent, after: hash(before, sent) };
    this.#hashed.set(turn, hashed);
    return hashed;
  }

  #isValid({ prefix, parts }: AssistantTurn, before: string): boolean {
    return prefix === before && !parts.some((part) => this.#refused.has(part));
  }
}

function withoutThinking(turn: AssistantTurn): AssistantTurn {
  return { ...turn, parts: turn.parts.filter((part) => !isThinking(part)) };
}

function isThinking({ type }: AssistantPart): boolean {
  return type === "thinking";
}

/** Keys are sorted, since a store need not give them back in the order that it got them. */
function hash(before: string, value: unknown): string {
  const text = JSON.stringify(value, (_, item: unknown) =>
    item && typeof item === "object" && !Array.isArray(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
  return createHash("sha256").update(before).update(text).digest("base64url").slice(0, 16);
}

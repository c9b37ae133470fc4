import { isJsonObject, type Json } from "../../base/json.ts";
import type { Entry, SealedValues } from "../events.ts";

/**
 * A search for text, ignoring case. The database narrows it down on the stored JSON, and `matches` decides,
 * so that a word such as "status" does not find every run by the name of a field.
 */
export class TextSearch {
  /** For `LIKE ? ESCAPE '!'`, on a plain column and on JSON. */
  readonly pattern: string;
  readonly jsonPattern: string;
  readonly #lower: string;

  constructor(text: string) {
    this.#lower = text.toLowerCase();
    this.pattern = likePattern(text);
    this.jsonPattern = likePattern(JSON.stringify(text).slice(1, -1));
  }

  matches(value: Json | undefined): boolean {
    if (value === undefined || value === null) return false;
    if (Array.isArray(value)) return value.some((item) => this.matches(item));
    if (isJsonObject(value)) return Object.entries(value).some((pair) => this.matches(pair));
    return String(value).toLowerCase().includes(this.#lower);
  }

  matchesEntry(entry: Entry): boolean {
    return contentOf(entry).some((value) => this.matches(value));
  }
}

/** SQLite folds the case of ASCII letters only, so any character may stand for another cased one. */
function likePattern(text: string): string {
  const escaped = text.replace(/[!%_]/g, "!$&");
  return `%${escaped.replace(/\P{ASCII}/gu, (char) => (char.toLowerCase() === char.toUpperCase() ? char : "_"))}%`;
}

/** What people, models and steps wrote, without the bookkeeping around it. */
function contentOf(entry: Entry): (Json | undefined)[] {
  switch (entry.type) {
    case "run.started":
      return [entry.dag, ...entry.labels, ...entry.params.map(({ value }) => value?.text)];
    case "run.prepared":
      return texts(entry.defaults);
    case "run.finished":
      return [entry.error];
    case "step.finished": {
      const { error, output, declared, published, question } = entry.result;
      return [error, output?.text, question?.prompt, ...texts(declared), ...texts(published)];
    }
    case "step.answered":
      return [entry.reason, ...texts(entry.inputs)];
    case "conversation.message":
    case "conversation.turn": {
      const { message } = entry;
      if (message.role !== "assistant") return [message.text];
      return message.parts.map((part) => (part.type === "tool_call" ? undefined : part.text));
    }
    case "call.started":
      return [entry.tool, entry.arguments];
    case "call.finished":
      return [entry.result];
    default:
      return [];
  }
}

function texts(values: SealedValues | undefined): string[] {
  return Object.values(values ?? {}).map(({ text }) => text);
}

import { isJsonObject, type Json, tryParseJson } from "../../base/json.ts";

/** A shorter value may be in the text by chance, and costs little to repeat. */
const SHORTEST_REPEAT = 64;
const REPEATED = "[as above]";

/**
 * What a result's structured content adds to its content blocks, or undefined if nothing. Most servers send the same
 * data both ways. `texts` are those of the blocks that have one.
 */
export function addedBy(
  structured: Json,
  blocks: readonly Json[],
  texts: readonly string[],
): Json | undefined {
  const wholeText = texts.join("\n");
  const parsed = texts.map((text) => jsonIn(text) ?? text);
  const wholes = new Set(
    [
      ...blocks,
      ...texts,
      ...parsed,
      ...(blocks.length > 0 ? [[...blocks], [...texts], parsed, wholeText] : []),
    ].map(canonical),
  );
  const pieces = new Set<string>();
  for (const value of parsed) addPieces(value, pieces);

  const isLongRepeat = (value: Json): boolean => {
    const spelled = canonical(value);
    if (spelled.length < SHORTEST_REPEAT) return false;
    return (
      wholes.has(spelled) ||
      pieces.has(spelled) ||
      (typeof value === "string" && wholeText.includes(value.trim())) ||
      (Array.isArray(value) &&
        value.every((item) => typeof item === "string") &&
        wholeText.includes(value.join("\n").trim()))
    );
  };
  const isCarried = (value: Json): boolean => {
    if (wholes.has(canonical(value)) || isLongRepeat(value)) return true;
    if (Array.isArray(value)) return isListed(value);
    // An object of one member, such as `{result: …}`, only wraps it.
    const members = isJsonObject(value) ? Object.values(value) : [];
    return members.length === 1 && members.every(isCarried);
  };
  // A list may come as a block or a line for each item.
  const isListed = (items: readonly Json[]): boolean =>
    items.length > 0 &&
    (items.every((item) => typeof item === "string")
      ? items.join("\n") === wholeText
      : items.length <= blocks.length && items.every((item) => wholes.has(canonical(item))));
  const shortened = (value: Json): Json => {
    if (isLongRepeat(value) || (value === wholeText && value.length > REPEATED.length)) return REPEATED;
    if (Array.isArray(value)) return value.map(shortened);
    if (!isJsonObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, shortened(member)]));
  };

  if (isCarried(structured)) return undefined;
  if (!isJsonObject(structured)) return shortened(structured);
  const [only] = parsed.filter(isJsonObject).length === 1 ? parsed.filter(isJsonObject) : [];
  const added = Object.entries(structured).filter(
    ([name, member]) =>
      !only || !Object.hasOwn(only, name) || canonical(only[name] ?? null) !== canonical(member),
  );
  return added.length === 0 && wholeText !== "" ? undefined : shortened(Object.fromEntries(added));
}

/** The JSON that a text is, or holds after a heading or in a code fence. */
function jsonIn(text: string): Json | undefined {
  const end = Math.max(text.lastIndexOf("}"), text.lastIndexOf("]")) + 1;
  const start = text.indexOf(text[end - 1] === "}" ? "{" : "[");
  return tryParseJson(text) ?? (start < 0 ? undefined : tryParseJson(text.slice(start, end)));
}

function addPieces(value: Json, pieces: Set<string>): void {
  const spelled = canonical(value);
  if (spelled.length < SHORTEST_REPEAT) return;
  pieces.add(spelled);
  if (typeof value === "object" && value !== null)
    for (const member of Object.values(value)) addPieces(member, pieces);
}

/** One spelling for equal values, whatever the order of their members. */
function canonical(value: Json): string {
  return JSON.stringify(value, (_, member: Json) =>
    isJsonObject(member)
      ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)))
      : member,
  );
}

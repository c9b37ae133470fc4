import { type ReactNode, useState } from "react";
import { isJsonObject, type Json, jsonToText, splitJson, tryParseJson } from "../../base/json.ts";
import { count, oneLine, visible, withoutColours } from "./format.ts";

const FIRST_CHARACTERS = 1500;

const MORE_CHARACTERS = 100_000;
const MOST_MEMBERS = 40;

interface TextProps {
  readonly text: string;
  readonly code?: boolean;
  /** How many to show at first. */
  readonly lines?: number;
  /** Nothing is held back or left out, as a person needs who is to approve it. */
  readonly exact?: boolean;
}

/** Text of any origin and any size, as text. A long one starts folded. */
export function Text({ text, code = false, lines = 12, exact = false }: TextProps): ReactNode {
  const [more, setMore] = useState(0);
  const first = text.slice(0, FIRST_CHARACTERS).split("\n", lines).join("\n").length;
  const end = exact || text.length - first < 80 ? text.length : first + more;
  const shown = text.slice(0, end);
  return (
    <div className={code ? "text code" : "text"}>
      {visible(exact ? shown : withoutColours(shown))}
      {end < text.length && (
        <button type="button" className="more" onClick={() => setMore(more + MORE_CHARACTERS)}>
          Show more ({count(text.length - end)} characters left)
        </button>
      )}
    </div>
  );
}

export function Pairs({
  pairs,
  exact,
}: {
  pairs: readonly (readonly [string, string])[];
  exact?: boolean;
}): ReactNode {
  return (
    <dl className="pairs">
      {pairs.map(([name, value], index) => (
        <div key={index}>
          <dt>{exact ? visible(name) : oneLine(name)}</dt>
          <dd>
            {value === "" ? <span className="faint">empty</span> : <Text text={value} code exact={exact} />}
          </dd>
        </div>
      ))}
    </dl>
  );
}

/** A JSON object by its members, and anything else as it is. Text is split, not parsed, so that numbers keep their digits. */
export function Value({ value, exact }: { value: Json; exact?: boolean }): ReactNode {
  const text = jsonToText(value);
  const members = isJsonObject(tryParseJson(text)) ? splitJson(text) : [];
  if (members.length === 0 || members.length > MOST_MEMBERS) return <Text text={text} code exact={exact} />;
  return <Pairs pairs={members.map(({ key = "", json }) => [key, unquoted(json)])} exact={exact} />;
}

/** Arguments or parameters on one line. */
export function brief(value: Json): string {
  if (!isJsonObject(value)) return oneLine(jsonToText(value));
  const members = Object.entries(value).slice(0, 20);
  return oneLine(members.map(([name, member]) => `${name}=${oneLine(jsonToText(member), 80)}`).join("  "));
}

function unquoted(json: string): string {
  return json.startsWith('"') ? JSON.parse(json) : json;
}

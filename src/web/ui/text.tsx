import { type ReactNode, useEffect, useRef, useState } from "react";
import { isJsonObject, type Json, jsonToText, splitJson, tryParseJson } from "../../base/json.ts";
import { here, Link, useQuery } from "../shell/navigation.tsx";
import { countText, escapeControls, shortLine, withoutColours } from "./format.ts";
import { usePaged } from "./table.tsx";

const FIRST_CHARACTERS = 1500;
const MORE_CHARACTERS = 100_000;
const MOST_MEMBERS = 40;
const MOST_MARKS = 500;
const KEY = /^(\s*(?:- )?)([\w.-]+)(:(?: .*)?)$/;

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
      {escapeControls(exact ? shown : withoutColours(shown))}
      {end < text.length && (
        <button type="button" className="more" onClick={() => setMore(more + MORE_CHARACTERS)}>
          Show more ({countText(text.length - end)} characters left)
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
          <dt>{exact ? escapeControls(name) : shortLine(name)}</dt>
          <dd>
            {value === "" ? <span className="faint">empty</span> : <Text text={value} code exact={exact} />}
          </dd>
        </div>
      ))}
    </dl>
  );
}

/** A JSON object by its members, and anything else as it is. Text is split, not parsed, so that numbers keep their digits. */
export function JsonValue({ value, exact }: { value: Json; exact?: boolean }): ReactNode {
  const text = jsonToText(value);
  const members = isJsonObject(tryParseJson(text)) ? splitJson(text) : [];
  if (members.length === 0 || members.length > MOST_MEMBERS) return <Text text={text} code exact={exact} />;
  return <Pairs pairs={members.map(({ key = "", json }) => [key, unquoted(json)])} exact={exact} />;
}

/** Arguments or parameters on one line. */
export function brief(value: Json): string {
  if (!isJsonObject(value)) return shortLine(jsonToText(value));
  const members = Object.entries(value).slice(0, 20);
  return shortLine(
    members.map(([name, member]) => `${name}=${shortLine(jsonToText(member), 80)}`).join("  "),
  );
}

function unquoted(json: string): string {
  return json.startsWith('"') ? JSON.parse(json) : json;
}

export function searchPattern(wanted: string): RegExp {
  return new RegExp(`(${wanted.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")})`, "i");
}

/** Text in which what was searched for stands out. */
export function Marked({ text, wanted }: { text: string; wanted: string | undefined }): ReactNode {
  if (!wanted) return text;
  const parts = text.split(searchPattern(wanted));
  const rest = parts.splice(2 * MOST_MARKS).join("");
  return [...parts.map((part, index) => (index % 2 === 1 ? <mark key={index}>{part}</mark> : part)), rest];
}

/** YAML with numbered lines, each of which has an address. */
export function YamlSource({ text }: { text: string }): ReactNode {
  const chosen = Number(useQuery().line);
  const lines = escapeControls(text).trimEnd().split("\n");
  const numbered = lines.map((line, index) => ({ line, number: index + 1 }));
  const { shown, pager } = usePaged(numbered, chosen - 1 || 0, 1000);
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (chosen) box.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }, [chosen]);
  return (
    <>
      <div className="source code" ref={box}>
        {shown.map(({ line, number }) => (
          <div key={number} aria-current={number === chosen || undefined}>
            <Link
              to={here({ line: number })}
              tabIndex={-1}
              data-number={number}
              aria-label={`Line ${number}`}
            />
            <span>{coloured(line)}</span>
          </div>
        ))}
      </div>
      {pager}
    </>
  );
}

function coloured(line: string): ReactNode {
  if (/^\s*(#|---)/.test(line)) return <span className="faint">{line}</span>;
  const [, indent, key, rest] = KEY.exec(line) ?? [];
  if (key === undefined) return line;
  return (
    <>
      {indent}
      <span className="key">{key}</span>
      {rest}
    </>
  );
}

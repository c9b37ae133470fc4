import { type ReactNode, useEffect, useRef, useState } from "react";
import { statusText } from "../../base/format.ts";
import { here, Link, navigate, type Query, useQuery } from "../shell/navigation.tsx";

const TYPING_MS = 250;
const AGES = {
  "1h": "Last hour",
  "12h": "Last 12 hours",
  "24h": "Last 24 hours",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
};

/** A changed filter starts again from the first page. */
function filterBy(changes: Query, replace = false): void {
  navigate(here({ ...changes, cursor: null, page: null }), { replace });
}

interface FilterProps {
  /** The parameter of the address that it shows and sets. */
  readonly name: string;
  readonly label: string;
}

export function TextFilter({ name, label, search }: FilterProps & { search?: boolean }): ReactNode {
  const value = useQuery()[name] ?? "";
  const [draft, setDraft] = useState<string>();
  const timer = useRef<ReturnType<typeof setTimeout>>(undefined);
  useEffect(() => () => clearTimeout(timer.current), []);
  const type = (text: string): void => {
    setDraft(text);
    clearTimeout(timer.current);
    timer.current = setTimeout(() => {
      filterBy({ [name]: text }, value !== "");
      setDraft(undefined);
    }, TYPING_MS);
  };
  return (
    <input
      type={search ? "search" : "text"}
      aria-label={label}
      placeholder={label}
      spellCheck={false}
      value={draft ?? value}
      onChange={(event) => type(event.target.value)}
    />
  );
}

export function ChoiceFilter({
  name,
  label,
  choices,
}: FilterProps & { choices: readonly string[] }): ReactNode {
  const value = useQuery()[name] ?? "";
  return (
    <select aria-label={label} value={value} onChange={(event) => filterBy({ [name]: event.target.value })}>
      <option value="">Any {label.toLowerCase()}</option>
      {[...new Set([...choices, value])].filter(Boolean).map((choice) => (
        <option key={choice} value={choice}>
          {statusText(choice)}
        </option>
      ))}
    </select>
  );
}

export function FlagFilter({ name, label }: FilterProps): ReactNode {
  const on = useQuery()[name] === "true";
  return (
    <label className="flag">
      <input type="checkbox" checked={on} onChange={() => filterBy({ [name]: on ? null : "true" })} />
      {label}
    </label>
  );
}

export function TimeFilter(): ReactNode {
  const { from = "", to = "" } = useQuery();
  const [wantsDates, setWantsDates] = useState(false);
  const isDate = (text: string): boolean => /^\d{4}-\d\d-\d\d$/.test(text);
  const byDates = wantsDates || to !== "" || isDate(from);
  const choose = (choice: string): void => {
    setWantsDates(choice === "dates");
    filterBy({ from: choice === "dates" ? null : choice, to: null });
  };
  const ages = from === "" || byDates ? AGES : { [from]: `Since ${from}`, ...AGES };
  return (
    <>
      <select
        aria-label="Time"
        value={byDates ? "dates" : from}
        onChange={(event) => choose(event.target.value)}
      >
        <option value="">Any time</option>
        {Object.entries(ages).map(([age, name]) => (
          <option key={age} value={age}>
            {name}
          </option>
        ))}
        <option value="dates">Between dates</option>
      </select>
      {byDates &&
        Object.entries({ from, to }).map(([name, value]) => (
          <input
            key={name}
            type="date"
            aria-label={name}
            defaultValue={isDate(value) ? value : ""}
            onChange={(event) => filterBy({ [name]: event.target.value }, true)}
          />
        ))}
    </>
  );
}

/** Those of the named parameters that the address sets. */
export function useFilters(names: readonly string[]): Record<string, string> {
  const query = useQuery();
  return Object.fromEntries(names.flatMap((name) => (query[name] ? [[name, query[name]]] : [])));
}

export function Filters({ set, children }: { set: Query; children: ReactNode }): ReactNode {
  const names = Object.keys(set);
  return (
    <search className="filters">
      {children}
      {names.length > 0 && (
        <Link to={here(Object.fromEntries([...names, "cursor", "page"].map((name) => [name, null])))}>
          Clear filters
        </Link>
      )}
    </search>
  );
}

import { type ReactNode, useEffect, useLayoutEffect, useRef, useState } from "react";
import { percent } from "../../base/format.ts";
import type { LogChunk } from "../../history/rest-types.ts";
import { saveFile } from "../data/client.ts";
import { Loaded, useAction } from "../data/fetched.tsx";
import { here, navigate, useQuery } from "../shell/navigation.tsx";
import { escapeControls, sizeText, withoutColours } from "../ui/format.ts";
import { Marked } from "../ui/text.tsx";
import { findInLog, type LogName, logApi, useLogWindow, WINDOW_BYTES } from "./window.ts";

interface ViewerProps {
  readonly log: LogName;
  readonly version: string;
  /** Stands first in its bar. */
  readonly children?: ReactNode;
}

export function LogViewer({ log, version, children }: ViewerProps): ReactNode {
  const query = useQuery();
  const at = /^\d+$/.test(query.at ?? "") ? Number(query.at) : undefined;
  const held = useLogWindow(log, at, version);
  return (
    <section className="card" aria-label="Log">
      <header>
        {children}
        <FindInLog key={logApi(log, "")} log={log} shownTo={held.data?.to ?? 0} />
        <span className="spacer" />
        {held.data?.live && at === undefined && <span className="status busy">following</span>}
        <span className="faint">{held.data && sizeText(held.data.size)}</span>
        <button
          type="button"
          className="button"
          disabled={!held.data?.size}
          onClick={() => saveFile(logApi(log, "/raw"))}
        >
          Download
        </button>
      </header>
      <Loaded from={held}>
        {(chunk) => (
          <div>
            <LogText chunk={chunk} following={at === undefined} wanted={query.find} />
            {(chunk.from > 0 || chunk.to < chunk.size || at !== undefined) && (
              <Position chunk={chunk} at={at} />
            )}
          </div>
        )}
      </Loaded>
    </section>
  );
}

export function LogText({
  chunk,
  following,
  wanted,
}: {
  chunk: LogChunk;
  following: boolean;
  wanted?: string;
}): ReactNode {
  const box = useRef<HTMLPreElement>(null);
  const atEnd = useRef(true);
  useLayoutEffect(() => {
    if (!following) atEnd.current = true;
    if (atEnd.current) box.current?.scrollTo(0, following ? box.current.scrollHeight : 0);
  }, [chunk, following]);
  if (chunk.size === 0)
    return <p className="loading">{chunk.live ? "Nothing is written yet." : "Nothing was written."}</p>;
  return (
    <pre
      ref={box}
      className="log code"
      // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
      tabIndex={0}
      onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
        atEnd.current = !following || scrollHeight - scrollTop - clientHeight < 40;
      }}
    >
      <Marked text={escapeControls(withoutColours(chunk.text))} wanted={wanted} />
    </pre>
  );
}

function Position({
  chunk: { from, to, size, live },
  at,
}: {
  chunk: LogChunk;
  at: number | undefined;
}): ReactNode {
  const move = (name: string, target: number | null, disabled: boolean): ReactNode => (
    <button
      type="button"
      className="button"
      disabled={disabled}
      onClick={() => navigate(here({ at: target }))}
    >
      {name}
    </button>
  );
  const last = Math.max(0, size - WINDOW_BYTES);
  return (
    <footer>
      {move("Start", 0, at === 0)}
      {move("Earlier", Math.max(0, from - WINDOW_BYTES), from === 0)}
      <input
        type="range"
        aria-label="Position in the log"
        max={100}
        value={at === undefined || last === 0 ? 100 : Math.round((100 * at) / last)}
        onChange={({ target }) =>
          navigate(here({ at: Math.round((last * target.valueAsNumber) / 100) }), { replace: true })
        }
      />
      <span className="faint">
        {to >= size ? `The last ${sizeText(to - from)}` : `${sizeText(to - from)} at ${percent(from / size)}`}
      </span>
      {move("Later", to, to >= size)}
      {move(live ? "Follow" : "End", null, at === undefined)}
    </footer>
  );
}

/** Searches the whole log, not only the part that is shown. Searching again goes on after that part. */
function FindInLog({ log, shownTo }: { log: LogName; shownTo: number }): ReactNode {
  const { find = "" } = useQuery();
  const [wanted, setWanted] = useState(find);
  const [missed, setMissed] = useState(false);
  const { attempt, busy, problem } = useAction();
  const search = useRef<AbortController>(undefined);
  useEffect(() => () => search.current?.abort(), []);
  const go = async (): Promise<void> => {
    if (wanted === "") return navigate(here({ find: null }));
    search.current = new AbortController();
    const { signal } = search.current;
    const start = wanted === find ? Math.max(0, shownTo - wanted.length + 1) : 0;
    const next = await findInLog(log, wanted, start, signal);
    const at = next ?? (start > 0 ? await findInLog(log, wanted, 0, signal) : undefined);
    setMissed(at === undefined);
    if (at !== undefined) navigate(here({ find: wanted, at }));
  };
  return (
    <form
      className="buttons"
      onSubmit={(event) => {
        event.preventDefault();
        attempt(go);
      }}
    >
      <input
        type="search"
        aria-label="Find in the log"
        placeholder="Find in the log"
        maxLength={500}
        value={wanted}
        onChange={(event) => {
          setWanted(event.target.value);
          setMissed(false);
        }}
      />
      <span className="faint" role="status">
        {busy ? "Searching…" : missed && "No match"}
      </span>
      {problem}
    </form>
  );
}

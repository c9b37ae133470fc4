import { diffWordsWithSpace } from "diff";
import { Fragment, type ReactNode, useMemo, useState } from "react";
import type { Conversations, RunDetail, RunRecord, RunSource } from "../../history/rest-types.ts";
import { type ComparisonCell, type ComparisonRow, compareRuns, differs, type Side } from "../compare/rows.ts";
import { runApi } from "../data/client.ts";
import { type Fetched, Loaded, useAction, useFetched } from "../data/fetched.tsx";
import { RunTable, shortId } from "../run/run-table.tsx";
import { here, Link, runPath, useQuery, withQuery } from "../shell/navigation.tsx";
import { FlagFilter } from "../ui/filters.tsx";
import { countText, escapeControls, escapeName } from "../ui/format.ts";
import { Empty, Page } from "../ui/page.tsx";
import { Status } from "../ui/status.tsx";
import { CursorPager, usePaged } from "../ui/table.tsx";
import { When } from "../ui/time.tsx";

const SHOWN_CHARACTERS = 400;
const MOST_EDITS = 40;

export function ComparePage(): ReactNode {
  const { a, b } = useQuery();
  const swap = a && b && (
    <Link to={here({ a: b, b: a })} className="button">
      Swap sides
    </Link>
  );
  return (
    <Page title="Compare runs" above={<Link to="/runs">Runs</Link>} actions={swap}>
      {a && b ? (
        <ComparisonOfRuns a={a} b={b} />
      ) : a ? (
        <SecondRunPicker a={a} />
      ) : (
        <Empty title="No runs are chosen">
          Tick two in <Link to="/runs">the list of runs</Link>.
        </Empty>
      )}
    </Page>
  );
}

function useSide(runId: string): Fetched<Side> {
  const run = useFetched<RunDetail>(runApi(runId), { everyMs: 5000 });
  const talk = useFetched<Conversations>(runApi(runId, "/conversations"), { version: run.data?.position });
  const source = useFetched<RunSource>(runApi(runId, "/source"));
  const data = useMemo(
    () =>
      run.data &&
      talk.data &&
      source.data && { run: run.data, conversations: talk.data.conversations, source: source.data },
    [run.data, talk.data, source.data],
  );
  return { data, error: run.error ?? talk.error ?? source.error };
}

function ComparisonOfRuns({ a, b }: { a: string; b: string }): ReactNode {
  const [first, second] = [useSide(a), useSide(b)];
  return (
    <Loaded from={first}>
      {(left) => <Loaded from={second}>{(right) => <Comparison a={left} b={right} />}</Loaded>}
    </Loaded>
  );
}

function SecondRunPicker({ a }: { a: string }): ReactNode {
  const { cursor } = useQuery();
  const first = useFetched<RunDetail>(runApi(a));
  const dag = first.data?.dag;
  const others = useFetched<RunRecord[]>(dag && withQuery("/runs", { dag, all: "true", cursor }));
  return (
    <Loaded from={first.error ? { error: first.error } : others}>
      {(runs) => (
        <>
          <p>
            {runs.length > 1
              ? `Choose a run of ${dag} to set beside ${shortId(a)}, or`
              : `${dag} has no other run, but you can`}{" "}
            <Link to={withQuery("/runs", { pick: a })}>tick one of any DAG</Link>.
          </p>
          {runs.length > 1 && (
            <RunTable
              runs={runs.filter(({ runId }) => runId !== a)}
              linkOf={({ runId }) => withQuery("/compare", { a, b: runId })}
            />
          )}
          <CursorPager next={others.next} />
        </>
      )}
    </Loaded>
  );
}

function Comparison({ a, b }: { a: Side; b: Side }): ReactNode {
  const all = useMemo(() => compareRuns(a, b), [a, b]);
  const different = all.filter(differs);
  const { shown, pager } = usePaged(useQuery().differences === "true" ? different : all);
  return (
    <>
      <div className="filters">
        <FlagFilter name="differences" label={`Only the differences (${countText(different.length)})`} />
      </div>
      <div className="table comparison">
        <table aria-label="Comparison">
          <thead>
            <tr>
              <td />
              {Object.entries({ a, b }).map(([key, { run }]) => (
                <th key={key} scope="col">
                  <Status status={run.status} bare /> <Link to={runPath(run.runId)}>{run.dag}</Link>{" "}
                  <code>{shortId(run.runId)}</code> <When at={run.startedAt} />
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {shown.map((row, index) => (
              <Fragment key={`${row.section} ${row.name}`}>
                {row.section !== shown[index - 1]?.section && (
                  <tr className="section">
                    <th colSpan={3}>{row.section}</th>
                  </tr>
                )}
                <Line key={`${row.a?.cut?.fingerprint} ${row.b?.cut?.fingerprint}`} row={row} />
              </Fragment>
            ))}
          </tbody>
        </table>
      </div>
      {pager}
    </>
  );
}

/** Both texts from a little before where they part, so that a late difference is not cut off. */
function excerpts(a: string, b: string): [string, string] {
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  const start = a !== b && same > SHOWN_CHARACTERS / 2 ? same - 80 : 0;
  const cut = (text: string): string =>
    escapeControls(
      `${start > 0 ? "…" : ""}${text.slice(start, start + SHOWN_CHARACTERS)}${text.length > start + SHOWN_CHARACTERS ? "…" : ""}`,
    );
  return [cut(a), cut(b)];
}

function Line({ row }: { row: ComparisonRow }): ReactNode {
  const [whole, setWhole] = useState<[string, string]>();
  const { attempt, problem } = useAction();
  const wholeOf = async (cell: ComparisonCell | undefined): Promise<string> =>
    cell?.cut?.whole() ?? cell?.text ?? "";
  const loadWhole = async (): Promise<void> => setWhole(await Promise.all([wholeOf(row.a), wholeOf(row.b)]));
  const [left, right] = excerpts(...(whole ?? [row.a?.text ?? "", row.b?.text ?? ""]));
  const changed = differs(row);
  const byWords = changed && row.a && row.b && row.section !== "Run";
  const parts = byWords ? diffWordsWithSpace(left, right, { maxEditLength: MOST_EDITS }) : undefined;
  const side = (cell: ComparisonCell | undefined, text: string, Mark: "del" | "ins"): ReactNode => (
    <td className={changed && cell ? Mark : undefined}>
      {!cell && <span className="faint">none</span>}
      <span className="text code">
        {parts
          ?.filter((part) => !(Mark === "del" ? part.added : part.removed))
          .map(({ added, removed, value }, index) =>
            added || removed ? <Mark key={index}>{value}</Mark> : value,
          ) ?? text}
      </span>{" "}
      {cell?.to ? (
        <Link to={cell.to} data-row>
          {cell.note}
        </Link>
      ) : (
        <span className="faint">{cell?.note}</span>
      )}
    </td>
  );
  return (
    <tr>
      <th scope="row">
        {escapeName(row.name)}
        {changed && <span className="unseen"> (differs)</span>}
        {changed && row.a?.cut && row.b?.cut && !whole && (
          <button type="button" className="more" onClick={() => attempt(loadWhole)}>
            Find the difference
          </button>
        )}
        {problem}
      </th>
      {side(row.a, left, "del")}
      {side(row.b, right, "ins")}
    </tr>
  );
}

import { type ReactNode, useMemo } from "react";
import type { Conversations, RunDetail, RunRecord, RunSource } from "../../history/rest-types.ts";
import type { Side } from "../compare/rows.ts";
import { Comparison } from "../compare/table.tsx";
import { runApi } from "../data/client.ts";
import { Loaded, type Resource, useResource } from "../data/resource.tsx";
import { RunTable, shortId } from "../run/run-table.tsx";
import { here, useQuery, withQuery } from "../shell/location.ts";
import { Link } from "../ui/link.tsx";
import { Empty, Page } from "../ui/page.tsx";
import { CursorPager } from "../ui/paging.tsx";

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
        <Both a={a} b={b} />
      ) : a ? (
        <Second a={a} />
      ) : (
        <Empty title="No runs are chosen">
          Tick two in <Link to="/runs">the list of runs</Link>.
        </Empty>
      )}
    </Page>
  );
}

function useSide(runId: string): Resource<Side> {
  const run = useResource<RunDetail>(runApi(runId), { everyMs: 5000 });
  const talk = useResource<Conversations>(runApi(runId, "/conversations"), { version: run.data?.position });
  const source = useResource<RunSource>(runApi(runId, "/source"));
  const data = useMemo(
    () =>
      run.data &&
      talk.data &&
      source.data && { run: run.data, conversations: talk.data.conversations, source: source.data },
    [run.data, talk.data, source.data],
  );
  return { data, error: run.error ?? talk.error ?? source.error };
}

function Both({ a, b }: { a: string; b: string }): ReactNode {
  const [first, second] = [useSide(a), useSide(b)];
  return (
    <Loaded from={first}>
      {(left) => <Loaded from={second}>{(right) => <Comparison a={left} b={right} />}</Loaded>}
    </Loaded>
  );
}

function Second({ a }: { a: string }): ReactNode {
  const { cursor } = useQuery();
  const first = useResource<RunDetail>(runApi(a));
  const dag = first.data?.dag;
  const others = useResource<RunRecord[]>(dag && withQuery("/runs", { dag, all: "true", cursor }));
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

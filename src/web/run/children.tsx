import type { ReactNode } from "react";
import type { RunRecord } from "../../history/rest-types.ts";
import { runApi } from "../data/client.ts";
import type { LiveRun } from "../data/live-run.ts";
import { LIST_REFRESH_MS, Loaded, useResource } from "../data/resource.tsx";
import { useQuery, withQuery } from "../shell/location.ts";
import { Empty } from "../ui/page.tsx";
import { CursorPager } from "../ui/paging.tsx";
import { RunTable } from "./run-table.tsx";

export function ChildrenTab({ run }: LiveRun): ReactNode {
  const path = withQuery(runApi(run.runId, "/children"), { cursor: useQuery().cursor });
  const everyMs = run.status === "running" ? LIST_REFRESH_MS : undefined;
  const children = useResource<RunRecord[]>(path, { everyMs, version: run.status });
  return (
    <Loaded from={children}>
      {(runs) =>
        runs.length === 0 ? (
          <Empty title="No child runs">
            Each call of a DAG as a tool, and each DAG that a step runs, is listed here.
          </Empty>
        ) : (
          <>
            <RunTable runs={runs} />
            <CursorPager next={children.next} />
          </>
        )
      }
    </Loaded>
  );
}

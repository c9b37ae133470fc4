import type { ReactNode } from "react";
import type { RunDetail, Unmatched } from "../../history/rest-types.ts";
import { labelText } from "../../store/selector.ts";
import { runPath } from "../shell/paths.ts";
import { count, oneLine } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { When } from "../ui/time.tsx";

/** What a run waits for in vain, and which workers it has lost. */
export function WorkerNotices({
  run: { runId, unmatched, orphaned, takeovers },
}: {
  run: RunDetail;
}): ReactNode {
  const labelsOf = ({ workerSelector }: Unmatched): string => oneLine(labelText(workerSelector));
  return (
    <>
      {[...new Set(unmatched.map(labelsOf))].map((labels) => {
        const [first, ...others] = unmatched.filter((each) => labelsOf(each) === labels);
        return (
          <div key={labels} className="notice warn">
            <Waiting own={runId} first={first?.runId} others={others.length} /> for a worker, and{" "}
            {labels ? `no worker matches ${labels}` : "none is running"}. Start one with{" "}
            <code>dagwright worker{labels && ` --labels ${labels}`}</code>, or{" "}
            <Link to="/workers">see the workers</Link>.
          </div>
        );
      })}
      {[...new Set(orphaned.map(({ worker }) => worker))].map((worker) => {
        const [first, ...others] = orphaned.filter((each) => each.worker === worker);
        return (
          <div key={worker} className="notice warn">
            <Waiting own={runId} first={first?.runId} others={others.length} /> for a matching worker with a
            free slot, since worker <b>{oneLine(worker)}</b> was lost.
          </div>
        );
      })}
      {takeovers.map(({ from, to, at }) => (
        <div key={at} className="notice">
          Worker <b>{oneLine(from)}</b> was lost, and <b>{oneLine(to)}</b> took the run over: <When at={at} />
          .
        </div>
      ))}
    </>
  );
}

function Waiting({ own, first = "", others }: { own: string; first?: string; others: number }): ReactNode {
  return (
    <>
      {first === own ? "This run" : <Link to={runPath(first)}>A child run</Link>}
      {others > 0 ? ` and ${count(others)} more wait` : " waits"}
    </>
  );
}

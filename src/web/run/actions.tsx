import { type ReactNode, useState } from "react";
import type { RetryRequest, RunDetail } from "../../history/rest-types.ts";
import { post, runApi } from "../data/client.ts";
import { useAction } from "../data/fetched.tsx";
import { escapeName } from "../ui/format.ts";
import { Dialog } from "../ui/page.tsx";

const ACTIONS = {
  stop: { name: "Stop", says: "Its running steps and child runs are stopped, and its handlers run." },
  retry: {
    name: "Retry",
    says: "The steps that did not succeed run again, from the text that the run started with.",
  },
  dequeue: { name: "Dequeue", says: "It leaves its queue and will not start." },
};

interface ActionProps {
  readonly runId: string;
  readonly action: RunDetail["actions"][number];
  /** The one step to retry. */
  readonly step?: string;
}

/** Asks before it acts, since none of these can be undone. */
export function RunAction({ runId, action, step }: ActionProps): ReactNode {
  const [asking, setAsking] = useState(false);
  const [downstream, setDownstream] = useState(true);
  const { attempt, busy, problem } = useAction();
  const { name, says } = ACTIONS[action];
  const title = `${name} this ${step === undefined ? "run" : "step"}`;
  const act = async (): Promise<void> => {
    const body: RetryRequest = step === undefined ? {} : { step, downstream };
    await post(runApi(runId, `/${action}`), body);
    setAsking(false);
  };
  return (
    <>
      <button type="button" className="button" onClick={() => setAsking(true)}>
        {step === undefined ? name : title}
      </button>
      {asking && (
        <Dialog title={`${title}?`} onClose={() => setAsking(false)}>
          <p>{step === undefined ? says : `${escapeName(step)} runs again, whatever its status.`}</p>
          {step !== undefined && (
            <label className="flag">
              <input type="checkbox" checked={downstream} onChange={() => setDownstream(!downstream)} />
              Also every step after it
            </label>
          )}
          {problem}
          <div className="buttons">
            <button
              type="button"
              className="button"
              onClick={({ currentTarget }) => currentTarget.closest("dialog")?.close()}
            >
              Cancel
            </button>
            <button type="button" className="button primary" disabled={busy} onClick={() => attempt(act)}>
              {title}
            </button>
          </div>
        </Dialog>
      )}
    </>
  );
}

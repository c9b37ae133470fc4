import { type ReactNode, useEffect, useRef, useState } from "react";
import type { LogChunk, RunDetail, StepRecord } from "../../history/rest-types.ts";
import { useFetched } from "../data/fetched.tsx";
import type { LiveRun } from "../data/live-run.ts";
import { LogViewer } from "../log/viewer.tsx";
import { logApi } from "../log/window.ts";
import { here, Link, navigate, runPath, stepPath, useQuery } from "../shell/navigation.tsx";
import { countOfText, escapeName, sizeText } from "../ui/format.ts";
import { Empty, Problem, Tabs } from "../ui/page.tsx";
import { Status } from "../ui/status.tsx";
import { Text } from "../ui/text.tsx";
import { Elapsed } from "../ui/time.tsx";
import { RunAction } from "./actions.tsx";
import { shortId } from "./run-table.tsx";

const MOST_CHILD_LINKS = 8;

export function LogsTab({ run }: LiveRun): ReactNode {
  const query = useQuery();
  const steps = [...run.steps, ...run.handlers];
  // Chosen once, so that the log does not change under the reader when its step ends.
  const [notable] = useState(
    () =>
      (
        steps.find(({ status }) => status === "failed") ??
        steps.find(({ status }) => status === "running") ??
        steps[0]
      )?.name,
  );
  const name = query.log === "run" ? undefined : (query.step ?? notable);
  const step = steps.find((candidate) => candidate.name === name);
  const list = useRef<HTMLElement>(null);
  useEffect(() => {
    const chosen = list.current?.querySelector<HTMLElement>("[aria-current]");
    if (chosen) list.current?.scrollTo(0, chosen.offsetTop - list.current.clientHeight / 2);
  }, []);
  return (
    <div className="split">
      <nav className="card choices" aria-label="Steps" ref={list}>
        <Link
          to={runPath(run.runId, "logs", { log: "run" })}
          data-row
          aria-current={name === undefined || undefined}
        >
          The run’s own log
        </Link>
        {steps.map((each) => (
          <Link
            key={each.name}
            to={stepPath(run.runId, each.name)}
            data-row
            aria-current={each === step || undefined}
          >
            <Status status={each.status} bare />
            <span className="clip">{escapeName(each.name)}</span>
          </Link>
        ))}
      </nav>
      <div className="stack">
        {name === undefined && (
          <LogViewer log={{ runId: run.runId }} version={`${run.status} ${run.finishedAt}`} />
        )}
        {step && <StepLog key={step.name} run={run} step={step} />}
        {name !== undefined && !step && <Empty title={`This run has no step named ${escapeName(name)}`} />}
      </div>
    </div>
  );
}

function StepLog({ run, step }: { run: RunDetail; step: StepRecord }): ReactNode {
  const { stream: asked, attempt } = useQuery();
  const { runId } = run;
  const { name, childRunIds } = step;
  const version = `${step.status} ${step.attempts} ${step.startedAt}`;
  const everyMs = step.status === "running" ? 2000 : undefined;
  const stderr = useFetched<LogChunk>(logApi({ runId, step: name, stream: "stderr", attempt }, "", 0, 4), {
    version,
    everyMs,
  });
  const [hadFailed] = useState(step.status === "failed");
  const stream = asked ?? (hadFailed && stderr.data?.size !== 0 ? "stderr" : "stdout");
  const tabs = ["stdout", "stderr"].map((each) => ({
    name: each === "stderr" && stderr.data?.size ? `stderr (${sizeText(stderr.data.size)})` : each,
    to: runPath(runId, "logs", { step: name, stream: each, attempt }),
    current: each === stream,
  }));
  return (
    <>
      <div className="buttons">
        <h2>{escapeName(name)}</h2>
        <Status status={step.status} />
        <span className="faint">
          <Elapsed of={step} />
          {step.exitCode !== null && ` · exit code ${step.exitCode}`}
          {step.attempts > 1 && ` · ${step.attempts} attempts`}
        </span>
        <span className="spacer" />
        {step.attempts > 1 && <Attempts count={step.attempts} step={name} />}
        {run.actions.includes("retry") && run.steps.includes(step) && (
          <RunAction runId={runId} action="retry" step={name} />
        )}
      </div>
      {step.error && !run.error?.includes(step.error) && (
        <Problem>
          <Text text={step.error} />
        </Problem>
      )}
      {childRunIds.length > 0 && (
        <div className="buttons">
          <Link to={runPath(runId, "children")}>{countOfText(childRunIds.length, "child run")}:</Link>
          {childRunIds.slice(0, MOST_CHILD_LINKS).map((id) => (
            <Link key={id} to={runPath(id)} className="code">
              {shortId(id)}
            </Link>
          ))}
        </div>
      )}
      <LogViewer log={{ runId, step: name, stream, attempt }} version={version}>
        <Tabs label="Stream" tabs={tabs} small />
      </LogViewer>
    </>
  );
}

function Attempts({ count, step }: { count: number; step: string }): ReactNode {
  const { attempt = "" } = useQuery();
  const earlier = Array.from({ length: count - 1 }, (_, index) => count - 1 - index);
  return (
    <select
      aria-label="Attempt"
      value={attempt}
      onChange={({ target }) => navigate(here({ step, attempt: target.value, at: null }))}
    >
      <option value="">Log of the latest attempt</option>
      {earlier.map((number) => (
        <option key={number} value={number}>
          Log of attempt {number}
        </option>
      ))}
    </select>
  );
}

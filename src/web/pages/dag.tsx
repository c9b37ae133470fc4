import type { ReactNode } from "react";
import type { DagDetail, Diagnostic, RunRecord, ServerInfo } from "../../history/rest-types.ts";
import { ParameterTable } from "../conversation/tool-definitions.tsx";
import { LIST_REFRESH_MS, Loaded, useResource } from "../data/resource.tsx";
import { StepGraph } from "../graph/graph.tsx";
import { RunTable } from "../run/run-table.tsx";
import { StartForm } from "../run/start-form.tsx";
import { withQuery } from "../shell/location.ts";
import { dagPath } from "../shell/paths.ts";
import { Link } from "../ui/link.tsx";
import { Card, Fact, Page, Tabs } from "../ui/page.tsx";
import { propertiesOf } from "../ui/schema.ts";
import { Source } from "../ui/source.tsx";
import { Text } from "../ui/text.tsx";
import { When } from "../ui/time.tsx";
import { LastRun, scheduleOf } from "./dags.tsx";
import { QueueNotice } from "./queues.tsx";

const TABS = { "": "Overview", source: "Source", start: "Start" };
const MOST_DIAGNOSTICS = 20;

export function DagPage({ name, tab }: { name: string; tab: string }): ReactNode {
  const held = useResource<DagDetail>(dagPath(name), { everyMs: 5000 });
  const timezone = useResource<ServerInfo>("/info").data?.timezone;
  const tabs = Object.entries(TABS).map(([path, title]) => ({
    name: title,
    to: dagPath(name, path),
    current: path === tab,
  }));
  const start = held.data?.valid && tab !== "start" && (
    <Link to={dagPath(name, "start")} className="button primary">
      Start a run
    </Link>
  );
  return (
    <Page title={name} above={<Link to="/dags">DAGs</Link>} actions={start}>
      <Loaded from={held}>
        {(dag) => (
          <>
            {dag.description && <Text text={dag.description} />}
            <dl className="facts">
              <Fact
                name="Schedule"
                note={dag.schedules.length > 0 && `The default time zone is ${timezone ?? "…"}`}
              >
                {scheduleOf(dag)}
              </Fact>
              <Fact name="Next run">
                <When at={dag.nextRunAt} />
              </Fact>
              <Fact name="Last run">
                <LastRun {...dag} />
              </Fact>
            </dl>
            {dag.schedules.length > 0 && <QueueNotice scheduled />}
            {dag.diagnostics.slice(0, MOST_DIAGNOSTICS).map((diagnostic) => (
              <Finding key={JSON.stringify(diagnostic)} dag={dag} {...diagnostic} />
            ))}
            {dag.valid && <Tabs label="Views of the DAG" tabs={tabs} />}
            {tab === "source" || !dag.valid ? (
              <Card title="Source" aside={<code className="faint clip">{dag.file}</code>}>
                <Source text={dag.source} />
              </Card>
            ) : tab === "start" ? (
              // Keyed so that a form left open does not send the old defaults of an edited file.
              <StartForm key={JSON.stringify(dag.params)} dag={dag} />
            ) : (
              <Overview dag={dag} />
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Finding({ dag, severity, file, line, message }: Diagnostic & { dag: DagDetail }): ReactNode {
  return (
    <div className={`notice ${severity === "error" ? "bad" : "warn"}`}>
      {file === dag.file ? (
        <Link to={dagPath(dag.name, "source", { line })}>Line {line}</Link>
      ) : (
        `${file}:${line}`
      )}
      : {message}
    </div>
  );
}

function Overview({ dag }: { dag: DagDetail }): ReactNode {
  const filter = { dag: dag.dag, all: "true" };
  const runs = useResource<RunRecord[]>(withQuery("/runs", { ...filter, limit: 10 }), {
    everyMs: LIST_REFRESH_MS,
  });
  return (
    <>
      <StepGraph outline={dag.graph} />
      {dag.params && propertiesOf(dag.params).length > 0 && (
        <ParameterTable label="Parameters" schema={dag.params} />
      )}
      <Card title="Latest runs" aside={<Link to={withQuery("/runs", filter)}>All of its runs</Link>}>
        <Loaded from={runs}>
          {(all) =>
            all.length === 0 ? <p className="body faint">It has not run yet.</p> : <RunTable runs={all} />
          }
        </Loaded>
      </Card>
    </>
  );
}

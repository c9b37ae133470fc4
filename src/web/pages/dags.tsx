// The list of DAGs, one DAG's page, and its form for starting a run.

import { type ReactNode, useRef } from "react";
import type {
  DagDetail,
  DagSummary,
  Diagnostic,
  RunDetail,
  RunRecord,
  ServerInfo,
  StartRequest,
} from "../../history/rest-types.ts";
import { ParameterTable } from "../conversation/tool-definitions.tsx";
import { post } from "../data/client.ts";
import { LIST_REFRESH_MS, Loaded, useAction, useFetched } from "../data/fetched.tsx";
import { StepGraph } from "../graph/graph.tsx";
import { RunTable } from "../run/run-table.tsx";
import { dagPath, Link, navigate, runPath, withQuery } from "../shell/navigation.tsx";
import { Filters, FlagFilter, TextFilter, useFilters } from "../ui/filters.tsx";
import { NONE, shortLine } from "../ui/format.ts";
import { Card, Empty, Figure, Page, Tabs } from "../ui/page.tsx";
import { enteredIn, SchemaFields, schemaProperties } from "../ui/schema.tsx";
import { Status } from "../ui/status.tsx";
import { DataTable, type TableColumn, usePaged } from "../ui/table.tsx";
import { searchPattern, Text, YamlSource } from "../ui/text.tsx";
import { When } from "../ui/time.tsx";
import { QueueNotice } from "./queues.tsx";

function scheduleOf({ schedules }: DagSummary): string {
  return (
    schedules
      .map(({ action, expression }) => (action === "start" ? expression : `${action} ${expression}`))
      .join(", ") || NONE
  );
}

function LastRun({ lastRun }: DagSummary): ReactNode {
  if (!lastRun) return NONE;
  return (
    <Link to={runPath(lastRun.runId)} className="last-run">
      <Status status={lastRun.status} bare /> <When at={lastRun.startedAt} />
    </Link>
  );
}

const COLUMNS: readonly TableColumn<DagSummary>[] = [
  {
    name: "DAG",
    kind: "fill",
    cell: ({ name, valid, labels, description }) => (
      <>
        <Link to={dagPath(name)} data-row>
          {name}
        </Link>
        {!valid && <Status status="invalid" />}
        {labels.map((label) => (
          <span key={label} className="badge wide">
            {label}
          </span>
        ))}
        <span className="faint wide">{shortLine(description ?? "")}</span>
      </>
    ),
  },
  { name: "Schedule", kind: "wide", cell: (dag) => <code>{shortLine(scheduleOf(dag), 40)}</code> },
  { name: "Next run", kind: "wide", cell: ({ nextRunAt }) => <When at={nextRunAt} /> },
  { name: "Last run", cell: (dag) => <LastRun {...dag} /> },
];

export function DagsPage(): ReactNode {
  const filters = useFilters(["text", "scheduled"]);
  const dags = useFetched<DagSummary[]>("/dags", { everyMs: 5000 });
  const folder = useFetched<ServerInfo>("/info").data?.dagsFolder;
  const finder = searchPattern(filters.text ?? "");
  const { shown, pager } = usePaged(
    (dags.data ?? [])
      .filter(({ name, dag, description, labels }) =>
        finder.test([name, dag, description, ...labels].join("\n")),
      )
      .filter(({ schedules }) => !filters.scheduled || schedules.length > 0),
  );
  return (
    <Page title="DAGs" beside={<code className="faint clip">{folder}</code>}>
      <Filters set={filters}>
        <TextFilter name="text" label="Search names, descriptions and labels" search />
        <FlagFilter name="scheduled" label="Only those with a schedule" />
      </Filters>
      <Loaded from={dags}>
        {(all) => {
          if (shown.length > 0)
            return <DataTable label="DAGs" columns={COLUMNS} rows={shown} keyOf={({ file }) => file} />;
          if (all.length > 0) return <Empty title="No DAG matches" />;
          return (
            <Empty title="No DAGs in this folder">
              Put a YAML file in it, write one with <code>dagwright chat</code>, or start the server with{" "}
              <code>--dags FOLDER</code>.
            </Empty>
          );
        }}
      </Loaded>
      {pager}
    </Page>
  );
}

const TABS = { "": "Overview", source: "Source", start: "Start" };
const MOST_DIAGNOSTICS = 20;

export function DagPage({ name, tab }: { name: string; tab: string }): ReactNode {
  const held = useFetched<DagDetail>(dagPath(name), { everyMs: 5000 });
  const timezone = useFetched<ServerInfo>("/info").data?.timezone;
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
              <Figure
                name="Schedule"
                note={dag.schedules.length > 0 && `The default time zone is ${timezone ?? "…"}`}
              >
                {scheduleOf(dag)}
              </Figure>
              <Figure name="Next run">
                <When at={dag.nextRunAt} />
              </Figure>
              <Figure name="Last run">
                <LastRun {...dag} />
              </Figure>
            </dl>
            {dag.schedules.length > 0 && <QueueNotice scheduled />}
            {dag.diagnostics.slice(0, MOST_DIAGNOSTICS).map((diagnostic) => (
              <Finding key={JSON.stringify(diagnostic)} dag={dag} {...diagnostic} />
            ))}
            {dag.valid && <Tabs label="Views of the DAG" tabs={tabs} />}
            {tab === "source" || !dag.valid ? (
              <Card title="Source" aside={<code className="faint clip">{dag.file}</code>}>
                <YamlSource text={dag.source} />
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
  const runs = useFetched<RunRecord[]>(withQuery("/runs", { ...filter, limit: 10 }), {
    everyMs: LIST_REFRESH_MS,
  });
  return (
    <>
      <StepGraph outline={dag.graph} />
      {dag.params && schemaProperties(dag.params).length > 0 && (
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

function StartForm({ dag }: { dag: DagDetail }): ReactNode {
  const { attempt, busy, problem } = useAction();
  const form = useRef<HTMLFormElement>(null);
  const labels = useRef<HTMLInputElement>(null);
  const properties = schemaProperties(dag.params);
  const send = (how: "start" | "enqueue"): void => {
    if (!form.current?.reportValidity()) return;
    const body: StartRequest = {
      params: enteredIn(form.current, properties),
      labels: labels.current?.value
        .split(",")
        .map((label) => label.trim())
        .filter(Boolean),
    };
    attempt(async () => navigate(runPath((await post<RunDetail>(dagPath(dag.name, how), body)).runId)));
  };
  return (
    <Card title="Start a run">
      <form
        ref={form}
        className="body form narrow"
        onSubmit={(event) => {
          event.preventDefault();
          send("start");
        }}
      >
        {properties.length === 0 && <p className="faint">This DAG has no parameters that can be set.</p>}
        <SchemaFields properties={properties} />
        <label className="field">
          <span>
            Labels<small>optional, with commas between</small>
          </span>
          <input ref={labels} />
        </label>
        {problem}
        <div className="buttons">
          <button type="submit" className="button primary" disabled={busy}>
            Start now
          </button>
          <button type="button" className="button" disabled={busy} onClick={() => send("enqueue")}>
            Add to its queue
          </button>
        </div>
      </form>
    </Card>
  );
}

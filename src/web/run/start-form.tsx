import { type ReactNode, useRef } from "react";
import type { DagDetail, RunDetail, StartRequest } from "../../history/rest-types.ts";
import { post } from "../data/client.ts";
import { useAction } from "../data/resource.tsx";
import { navigate } from "../shell/location.ts";
import { dagPath, runPath } from "../shell/paths.ts";
import { Card } from "../ui/page.tsx";
import { propertiesOf } from "../ui/schema.ts";
import { enteredIn, SchemaFields } from "../ui/schema-fields.tsx";

export function StartForm({ dag }: { dag: DagDetail }): ReactNode {
  const { attempt, busy, problem } = useAction();
  const form = useRef<HTMLFormElement>(null);
  const labels = useRef<HTMLInputElement>(null);
  const properties = propertiesOf(dag.params);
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

import { type ReactNode, useEffect, useRef, useState } from "react";
import type { Artifact } from "../../history/rest-types.ts";
import { apiRequest, runApi, saveFile, watch } from "../data/client.ts";
import { type Fetched, LIST_REFRESH_MS, Loaded, useFetched } from "../data/fetched.tsx";
import type { LiveRun } from "../data/live-run.ts";
import { here, Link, useQuery, withQuery } from "../shell/navigation.tsx";
import { shortLine, sizeText } from "../ui/format.ts";
import { Card } from "../ui/page.tsx";
import { DataTable, usePaged } from "../ui/table.tsx";
import { Pairs, Text } from "../ui/text.tsx";
import { When } from "../ui/time.tsx";

const PREVIEW_BYTES = 64_000;

function artifactApi(runId: string, path: string): string {
  return withQuery(runApi(runId, "/artifact"), { path });
}

export function OutputsTab({ run: { runId, outputs, status } }: LiveRun): ReactNode {
  const everyMs = status === "running" ? LIST_REFRESH_MS : undefined;
  const artifacts = useFetched<Artifact[]>(runApi(runId, "/artifacts"), { everyMs });
  const { shown, pager } = usePaged(artifacts.data ?? []);
  const wanted = useQuery().artifact;
  const chosen = artifacts.data?.find(({ path }) => path === wanted);
  const pairs = Object.entries(outputs);
  return (
    <>
      <Card title="Outputs">
        <div className="body">
          {pairs.length > 0 ? (
            <Pairs pairs={pairs} />
          ) : (
            <p className="faint">
              None. A step gives one with <code>output: NAME</code>.
            </p>
          )}
        </div>
      </Card>
      {chosen && <Preview key={chosen.path} runId={runId} {...chosen} />}
      <Card title="Artifacts">
        <Loaded from={artifacts}>
          {(all) =>
            all.length === 0 ? (
              <p className="body faint">
                None. Files that steps write in <code>$DAG_RUN_ARTIFACTS_DIR</code> are listed here.
              </p>
            ) : (
              <DataTable
                label="Artifacts"
                rows={shown}
                keyOf={({ path }) => path}
                isCurrent={(artifact) => artifact === chosen}
                columns={[
                  {
                    name: "File",
                    kind: "fill",
                    cell: ({ path }) => (
                      <Link to={here({ artifact: path })} data-row>
                        {shortLine(path)}
                      </Link>
                    ),
                  },
                  { name: "Size", kind: "num", cell: ({ size }) => sizeText(size) },
                  { name: "Written", kind: "wide", cell: ({ modifiedAt }) => <When at={modifiedAt} /> },
                  {
                    name: "Save",
                    cell: ({ path }) => (
                      <button
                        type="button"
                        className="button small"
                        onClick={() => saveFile(artifactApi(runId, path))}
                      >
                        Download
                      </button>
                    ),
                  },
                ]}
              />
            )
          }
        </Loaded>
      </Card>
      {pager}
    </>
  );
}

/** Only ever as text: a page or a picture that a step wrote is never handed to the browser to interpret. */
function Preview({ runId, path, size }: Artifact & { runId: string }): ReactNode {
  const [held, setHeld] = useState<Fetched<string>>({});
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => {
    box.current?.scrollIntoView({ block: "nearest" });
    const read = async (signal: AbortSignal): Promise<undefined> => {
      const headers = { range: `bytes=0-${PREVIEW_BYTES - 1}` };
      setHeld({
        data:
          size === 0 ? "" : await (await apiRequest(artifactApi(runId, path), { signal, headers })).text(),
      });
    };
    return watch(read, (error) => setHeld({ error }));
  }, [runId, path, size]);
  const part =
    size > PREVIEW_BYTES ? `The first ${sizeText(PREVIEW_BYTES)} of ${sizeText(size)}` : sizeText(size);
  return (
    <Card title={shortLine(path)} aside={<span className="faint">{part}</span>}>
      <div className="body preview" ref={box}>
        <Loaded from={held}>
          {(text) =>
            text.includes("\0") ? (
              <p className="faint">This is not text. Download it to open it.</p>
            ) : (
              <Text text={text} code lines={200} />
            )
          }
        </Loaded>
      </div>
    </Card>
  );
}

import { memo, type ReactNode, type UIEvent, useLayoutEffect, useMemo, useRef, useState } from "react";
import { flushSync } from "react-dom";
import { percent, statusText } from "../../base/format.ts";
import type { StepOutline, StepRecord, StepStatus } from "../../history/rest-types.ts";
import { Link, stepPath } from "../shell/navigation.tsx";
import { countOfText, countText, durationText, escapeName } from "../ui/format.ts";
import { Card } from "../ui/page.tsx";
import { Status, toneOf } from "../ui/status.tsx";
import { durationOf } from "../ui/time.tsx";
import { layOut, NODE } from "./layout.ts";

const NOTABLE: readonly StepStatus[] = ["failed", "rejected", "waiting", "running", "retrying"];
/** Only the steps in view and a tile beyond are drawn. The stylesheet keeps the view within these pixels. */
const TILE = 300;
const MOST_IN_VIEW = { width: 1480, height: 440 };
const ZOOMS = [0.1, 0.25, 0.5, 0.75, 1];

interface GraphProps {
  readonly outline: readonly StepOutline[];
  readonly run?: { readonly runId: string; readonly steps: readonly StepRecord[] };
}

export function StepGraph({ outline, run }: GraphProps): ReactNode {
  // Each update of a run brings an equal outline anew.
  const shape = JSON.stringify(outline);
  const layout = useMemo(() => layOut(JSON.parse(shape)), [shape]);
  const [zoom, setZoom] = useState(1);
  const view = useRef<HTMLDivElement>(null);
  const [corner, setCorner] = useState({ column: 0, row: 0 });
  const records = new Map(run?.steps.map((step) => [step.name, step]));
  useLayoutEffect(() => {
    const box = view.current;
    if (!box) return;
    if (layout.width > box.clientWidth && layout.width * 0.75 <= box.clientWidth) return setZoom(0.75);
    const notable = run?.steps.find(({ status }) => NOTABLE.includes(status)) ?? outline[0];
    const { x = 0, y = 0 } = layout.positions.get(notable?.name ?? "") ?? {};
    box.scrollTo(x - box.clientWidth / 2, y - box.clientHeight / 2);
  }, [layout]);
  const onScroll = ({ currentTarget: box }: UIEvent<HTMLElement>): void => {
    const [column, row] = [Math.floor(box.scrollLeft / TILE), Math.floor(box.scrollTop / TILE)];
    if (column !== corner.column || row !== corner.row) setCorner({ column, row });
  };
  const near = (at: number, tile: number, extent: number): boolean =>
    at * zoom > (tile - 1) * TILE && at * zoom < (tile + 2) * TILE + extent;
  const drawn = [...layout.positions].filter(
    ([, { x, y }]) => near(x, corner.column, MOST_IN_VIEW.width) && near(y, corner.row, MOST_IN_VIEW.height),
  );
  // The step at the top left stays there.
  const zoomBy = (by: number): void => {
    const next = ZOOMS[ZOOMS.indexOf(zoom) + by] ?? zoom;
    const { scrollLeft = 0, scrollTop = 0 } = view.current ?? {};
    flushSync(() => setZoom(next));
    view.current?.scrollTo((scrollLeft * next) / zoom, (scrollTop * next) / zoom);
  };
  const controls = outline.length > 1 && (
    <div className="buttons">
      <span className="faint">
        {countOfText(outline.length, "step")}
        {layout.edgesLeftOut > 0 && `, ${countText(layout.edgesLeftOut)} edges not drawn`} · {percent(zoom)}
      </span>
      <button type="button" className="button small" aria-label="Zoom out" onClick={() => zoomBy(-1)}>
        −
      </button>
      <button type="button" className="button small" aria-label="Zoom in" onClick={() => zoomBy(1)}>
        +
      </button>
    </div>
  );
  const { width, height } = layout;
  return (
    <Card title="Graph" aside={controls}>
      <div className="graph" ref={view} onScroll={onScroll}>
        <div style={{ width: width * zoom, height: height * zoom }}>
          <div style={{ width, height, transform: `scale(${zoom})` }}>
            <svg width={width} height={height} aria-hidden="true">
              <path d={layout.edges} />
            </svg>
            {drawn.map(([name, position]) => {
              const step = records.get(name);
              return (
                <Node
                  key={name}
                  name={name}
                  {...position}
                  runId={run?.runId}
                  status={step?.status}
                  ms={step && durationOf(step)}
                />
              );
            })}
          </div>
        </div>
      </div>
    </Card>
  );
}

interface NodeProps {
  readonly name: string;
  readonly x: number;
  readonly y: number;
  readonly runId?: string;
  readonly status?: StepStatus;
  readonly ms?: number | null;
}

const Node = memo(({ name, x, y, runId, status, ms }: NodeProps): ReactNode => {
  const style = { left: x, top: y, ...NODE };
  if (runId === undefined || status === undefined)
    return (
      <div className="node plain" style={style} title={escapeName(name)}>
        <b>{escapeName(name)}</b>
      </div>
    );
  // The table of steps beneath has the same links, so the keyboard need not pass through a thousand of these.
  return (
    <Link
      to={stepPath(runId, name)}
      className={`node ${toneOf(status)}`}
      style={style}
      title={escapeName(name)}
      tabIndex={-1}
    >
      <Status status={status} bare />
      <b>{escapeName(name)}</b>
      <small aria-hidden="true">
        {statusText(status)}
        {typeof ms === "number" && ` · ${durationText(ms)}`}
      </small>
    </Link>
  );
});

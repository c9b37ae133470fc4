import { Graph, layout } from "@dagrejs/dagre";
import type { StepOutline } from "../../history/rest-types.ts";

export const NODE = { width: 168, height: 48 };
const GAP = { x: 44, y: 14 };
const MARGIN = 20;
/** dagre untangles edges, but takes seconds over a large graph. Its work grows with the columns that edges cross. */
const MOST_FOR_DAGRE = 400;
const MOST_EDGES = 5000;

interface Point {
  readonly x: number;
  readonly y: number;
}

export interface GraphLayout {
  readonly width: number;
  readonly height: number;
  /** Each step's top left corner. */
  readonly positions: ReadonlyMap<string, Point>;
  /** All edges as one SVG path. */
  readonly edges: string;
  readonly edgesLeftOut: number;
}

type Edge = readonly [from: string, to: string];

interface Arrangement {
  readonly positions: Map<string, Point>;
  /** The points that an edge passes between its ends. */
  readonly bends?: Map<Edge, readonly Point[]>;
}

export function layOut(steps: readonly StepOutline[]): GraphLayout {
  const names = new Set(steps.map(({ name }) => name));
  const edges = steps.flatMap(({ name, depends }) =>
    depends.filter((from) => names.has(from)).map((from): Edge => [from, name]),
  );
  const ranks = ranksOf(steps, edges);
  const work = edges.reduce(
    (sum, [from, to]) => sum + (ranks.get(to) ?? 0) - (ranks.get(from) ?? 0),
    steps.length,
  );
  const { positions, bends }: Arrangement =
    edges.length === 0 ? inGrid(steps) : work <= MOST_FOR_DAGRE ? untangled(steps, edges) : inColumns(ranks);
  const points = [...positions.values(), ...[...(bends?.values() ?? [])].flat()];
  const side = (name: string, x: number): Point => {
    const position = positions.get(name) ?? { x: 0, y: 0 };
    return { x: position.x + x, y: position.y + NODE.height / 2 };
  };
  const drawn = edges.slice(0, MOST_EDGES);
  return {
    width: points.reduce((most, { x }) => Math.max(most, x), 0) + NODE.width + MARGIN,
    height: points.reduce((most, { y }) => Math.max(most, y), 0) + NODE.height + MARGIN,
    positions,
    edges: drawn
      .map((edge) => arrow([side(edge[0], NODE.width), ...(bends?.get(edge) ?? []), side(edge[1], 0)]))
      .join(""),
    edgesLeftOut: edges.length - drawn.length,
  };
}

/** Each step's column: one past the last of those that it depends on. */
function ranksOf(steps: readonly StepOutline[], edges: readonly Edge[]): Map<string, number> {
  const nodes = new Map(steps.map(({ name }) => [name, { rank: 0, waits: 0, next: [] as string[] }]));
  for (const [from, to] of edges) {
    nodes.get(from)?.next.push(to);
    const target = nodes.get(to);
    if (target) target.waits++;
  }
  const ready = [...nodes.values()].filter(({ waits }) => waits === 0);
  for (const { rank, next } of ready) {
    for (const target of next.flatMap((name) => nodes.get(name) ?? [])) {
      target.rank = Math.max(target.rank, rank + 1);
      if (--target.waits === 0) ready.push(target);
    }
  }
  return new Map([...nodes].map(([name, { rank }]) => [name, rank]));
}

function cell(column: number, row: number): Point {
  return { x: MARGIN + column * (NODE.width + GAP.x), y: MARGIN + row * (NODE.height + GAP.y) };
}

function inGrid(steps: readonly StepOutline[]): Arrangement {
  return {
    positions: new Map(steps.map(({ name }, index) => [name, cell(index % 4, Math.floor(index / 4))])),
  };
}

function inColumns(ranks: ReadonlyMap<string, number>): Arrangement {
  const filled: number[] = [];
  const positions = new Map<string, Point>();
  for (const [name, rank] of ranks) {
    const row = filled[rank] ?? 0;
    filled[rank] = row + 1;
    positions.set(name, cell(rank, row));
  }
  return { positions };
}

function untangled(steps: readonly StepOutline[], edges: readonly Edge[]): Arrangement {
  // dagre keeps nodes in plain objects, where a step named "constructor" would be trouble.
  const ids = new Map(steps.map(({ name }, index) => [name, `n${index}`]));
  const id = (name: string): string => ids.get(name) ?? "";
  const graph = new Graph();
  graph.setGraph({ rankdir: "LR", nodesep: GAP.y, ranksep: GAP.x, marginx: MARGIN, marginy: MARGIN });
  for (const { name } of steps) graph.setNode(id(name), { ...NODE });
  for (const [from, to] of edges) graph.setEdge(id(from), id(to), {});
  layout(graph);
  const corner = ({ x, y }: Point): Point => ({ x: x - NODE.width / 2, y: y - NODE.height / 2 });
  // Every second inner point is in a column of steps, which the edge crosses on the level.
  const crossings = (points: readonly Point[]): Point[] =>
    points.slice(1, -1).flatMap(({ x, y }, index) =>
      index % 2 === 1
        ? [
            { x: x - NODE.width / 2, y },
            { x: x + NODE.width / 2, y },
          ]
        : [],
    );
  return {
    positions: new Map(steps.map(({ name }) => [name, corner(graph.node(id(name)))])),
    bends: new Map(edges.map((edge) => [edge, crossings(graph.edge(id(edge[0]), id(edge[1])).points)])),
  };
}

function arrow(points: readonly Point[]): string {
  const curves = points.map(({ x, y }, index) => {
    const before = points[index - 1];
    if (!before) return `M${x} ${y}`;
    const middle = (before.x + x) / 2;
    return `C${middle} ${before.y} ${middle} ${y} ${x} ${y}`;
  });
  return `${curves.join("")}m-5 -4l5 4l-5 4`;
}

import stringWidth from "string-width";
import type { StepOutline } from "../../../store/events.ts";
import { fit } from "../../format.ts";
import { fitPlain, type Look, padded } from "../../terminal/text.ts";

export interface GraphNode extends StepOutline {
  /** Painted, and one column wide. */
  readonly symbol: string;
  readonly note: string;
}

/** The step that each lane's edge leads to. */
type Lanes = (string | undefined)[];

interface GraphRow {
  readonly rails: string;
  readonly node?: GraphNode;
}

const NODE = "*";

/**
 * A row for each step, top to bottom, with the edges in lanes beside them as in `git log --graph`.
 * A graph with too many lanes for the width names each step's dependencies instead.
 */
export function drawGraph(nodes: readonly GraphNode[], look: Look): string[] {
  const { style, width } = look;
  const ordered = depthFirst(nodes);
  const laidOut = layOut(ordered, Math.max(2, Math.floor(width / 6)));
  const rows =
    laidOut ??
    ordered.map((node) => {
      const after = node.depends.length > 0 ? `after ${node.depends.join(", ")}` : "";
      return { rails: NODE, node: { ...node, note: [after, node.note].filter(Boolean).join(" · ") } };
    });
  const railsWidth = Math.max(0, ...rows.map(({ rails, node }) => (node ? rails.length : 0)));
  const nameOf = ({ name }: GraphNode): string => fitPlain(name, (width - railsWidth) >> 1);
  const nameWidth = Math.max(0, ...nodes.map((node) => stringWidth(nameOf(node))));
  return rows.map(({ rails, node }) => {
    if (node === undefined) return style.paint("dim", rails);
    const [left = "", right = ""] = rails.padEnd(railsWidth).split(NODE);
    const head = `${style.paint("dim", left)}${node.symbol}${style.paint("dim", right)} `;
    const note = style.paint("dim", fitPlain(node.note, width - railsWidth - nameWidth - 3));
    return fit(head + (note === "" ? nameOf(node) : `${padded(nameOf(node), nameWidth)}  ${note}`), width);
  });
}

/** Follows each branch as far as it goes, which keeps lanes few and short. */
function depthFirst(nodes: readonly GraphNode[]): GraphNode[] {
  const waiting = new Map(nodes.map((node) => [node, new Set(node.depends)]));
  const ready = nodes.filter(({ depends }) => depends.length === 0).reverse();
  const ordered: GraphNode[] = [];
  for (let node = ready.pop(); node; node = ready.pop()) {
    const { name } = node;
    ordered.push(node);
    const freed = nodes.filter((other) => waiting.get(other)?.delete(name) && waiting.get(other)?.size === 0);
    ready.push(...freed.reverse());
  }
  return ordered;
}

function layOut(ordered: readonly GraphNode[], mostLanes: number): GraphRow[] | undefined {
  const lanes: Lanes = [];
  const rows: GraphRow[] = [];
  const freeLane = (from: number): number => {
    let lane = from;
    while (lanes[lane] !== undefined) lane++;
    return lane;
  };
  for (const node of ordered) {
    const [lane = freeLane(0), ...joining] = [...lanes.keys()].filter((index) => lanes[index] === node.name);
    if (joining.length > 0) rows.push({ rails: junction(lanes, lane, joining, "┴", "╯") });
    for (const ended of joining) lanes[ended] = undefined;

    const [first, ...others] = ordered.filter(({ depends }) => depends.includes(node.name));
    lanes[lane] = first?.name;
    const cells = Array.from(lanes, (target, index) =>
      index === lane ? NODE : target === undefined ? " " : "│",
    );
    const rails = cells.join(" ").trimEnd();
    // Steps in adjacent rows of one lane are joined by an edge only if one is drawn.
    const above = rows.at(-1);
    if (above?.node && node.depends.includes(above.node.name) && above.rails.indexOf(NODE) === 2 * lane)
      rows.push({ rails: rails.replace(NODE, "│") });
    rows.push({ rails, node });

    const branches = others.map(({ name }) => {
      const free = freeLane(lane + 1);
      lanes[free] = name;
      return free;
    });
    if (lanes.length > mostLanes) return undefined;
    if (branches.length > 0) rows.push({ rails: junction(lanes, lane, branches, "┬", "╮") });
  }
  return rows;
}

/** A line from one lane to others on its right. It passes behind the lanes in between. */
function junction(lanes: Lanes, from: number, to: readonly number[], tee: string, corner: string): string {
  const last = Math.max(...to);
  return Array.from(lanes, (target, lane) => {
    const gap = lane >= from && lane < last ? "─" : " ";
    if (lane === from) return `├${gap}`;
    if (to.includes(lane)) return (lane === last ? corner : tee) + gap;
    return (target === undefined ? gap : "│") + gap;
  })
    .join("")
    .trimEnd();
}

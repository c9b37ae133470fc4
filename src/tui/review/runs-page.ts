import { oneLine } from "../../base/display-text.ts";
import { type RunFilterText, runFilter } from "../../history/filters.ts";
import type { History } from "../../history/history.ts";
import { runRecord } from "../../store/records.ts";
import type { RunState } from "../../store/run-state.ts";
import { elapsed, formatCost, formatShortTime, formatTokens, indent } from "../format.ts";
import { renderTable } from "../table.ts";
import { fitPlain, type Look, wrapPlain } from "../terminal/text.ts";
import { VisibleRuns } from "./opened-run.ts";
import { type BrowserPage, type Drawing, isOpenKey, type KeyResult, ListCursor } from "./page.ts";
import { RunPage } from "./run-page.ts";
import { startedBy, subjectOf } from "./run-summary.ts";

const PAGE_SIZE = 200;
const STATUSES = ["failed,partially_succeeded", "queued,running,waiting", "succeeded"];
const AGES = ["1h", "24h", "7d"];
const HEADER = ["", "DAG", "STATUS", "BY", "STARTED", "TIME", "TOKENS", "COST", "RUN", "ABOUT"];
const LAYOUT = { right: [5, 6, 7], drop: [8, 2, 9, 3, 6, 5, 4, 7], cut: [9] };
const HINTS = ["enter open", "/ filter", "s status", "t time", "a children"];

const NO_RUNS = `Nothing has run yet. Runs will appear here as they start.

In another terminal, try an agent with "dagwright demo", or run a DAG with "dagwright start NAME".`;

const QUERY_FIELDS = ["dag", "tool", "status", "last", "from", "to", "trigger", "labels", "queue"] as const;
const TERM = new RegExp(`(?:(${QUERY_FIELDS.join("|")}):)?(?:"((?:[^"]|"")*)"(?=\\s|$)|(\\S+))`, "g");

/** The runs that match a filter, newest first. Older ones are fetched as the cursor comes near them. */
export class RunsPage implements BrowserPage {
  readonly title = "Runs";
  readonly #history: History;
  readonly #visible: VisibleRuns;
  readonly #cursor = new ListCursor();
  #query: RunFilterText = {};
  #ids: string[] = [];
  #hasMore = false;

  private constructor(history: History) {
    this.#history = history;
    this.#visible = new VisibleRuns(history);
  }

  static async open(history: History, query: RunFilterText): Promise<RunsPage> {
    const page = new RunsPage(history);
    await page.#filter(query);
    return page;
  }

  get prompt(): BrowserPage["prompt"] {
    const text = formatQuery(this.#query);
    const help = `Any text, and ${QUERY_FIELDS.map((field) => `${field}:`).join(" ")}`;
    return { label: "Filter", text: text && `${text} `, help };
  }

  submit(text: string): Promise<KeyResult> {
    return this.#filter({ ...parseQuery(text), all: this.#query.all });
  }

  async press(key: string): Promise<KeyResult> {
    const query = this.#query;
    const runId = this.#ids[this.#cursor.index];
    if (isOpenKey(key) && runId !== undefined)
      return RunPage.open(this.#history, runId, query.text || query.tool);
    if (key === "s") return this.#filter({ ...query, status: after(query.status, STATUSES) });
    if (key === "t") return this.#filter({ ...query, last: after(query.last, AGES), from: "", to: "" });
    if (key === "a") return this.#filter({ ...query, all: !query.all });
    if (key === "d")
      return this.#filter({ ...query, dag: query.dag ? "" : this.#visible.state(runId ?? "")?.started.dag });
    if (key === "c") return this.#filter({});
    const target = this.#cursor.target(key);
    if (target === undefined) return undefined;
    await this.#loadThrough(target);
    this.#cursor.select(target, this.#ids.length);
    return undefined;
  }

  async refresh(): Promise<void> {
    await this.#visible.refresh();
    const selected = this.#ids[this.#cursor.index];
    // Far down the list, rows must not shift under the reader. The new ones are there on coming back.
    if (this.#cursor.index >= PAGE_SIZE / 2) return;
    await this.#loadFirst(this.#query);
    const index = this.#ids.indexOf(selected ?? "");
    if (index >= 0) this.#cursor.index = index;
  }

  async draw(look: Look, height: number): Promise<Drawing> {
    const { style, width } = look;
    const terms = [formatQuery(this.#query), this.#query.all ? "(with child runs)" : ""]
      .filter(Boolean)
      .join(" ");
    const filter = terms ? [`  ${style.paint("yellow", fitPlain(`Filter: ${terms}`, width - 2))}`] : [];
    if (this.#ids.length === 0) {
      const text = formatQuery(this.#query) ? this.#noMatch() : NO_RUNS;
      const hints = terms ? ["c clear", ...HINTS.slice(1)] : [];
      return { lines: [...filter, "", ...indent(wrapPlain(text, width - 4))], position: "", hints };
    }
    await this.#loadThrough(this.#cursor.index + height);
    const shown = this.#cursor.window(this.#ids, height - filter.length - 1);
    await this.#visible.show(shown.map(([, runId]) => runId));
    const rows = shown.map(([, runId]) => cells(runId, this.#visible.state(runId), look));
    const [header, ...lines] = renderTable(HEADER, rows, style, { ...LAYOUT, width: width - 2 }).split("\n");
    return {
      lines: [
        ...filter,
        `  ${header}`,
        ...shown.map(([index], row) => this.#cursor.mark(index, lines[row] ?? "", style)),
      ],
      position: `${this.#cursor.index + 1} of ${this.#ids.length}${this.#hasMore ? "+" : ""}`,
      hints: terms ? [...HINTS.slice(0, 2), "c clear", ...HINTS.slice(2)] : HINTS,
    };
  }

  #noMatch(): string {
    return `No run matches. Press / to change the filter, ${this.#query.all ? "" : "a to include child runs, "}or c to clear it.`;
  }

  async #filter(query: RunFilterText): Promise<undefined> {
    await this.#loadFirst(query);
    this.#query = query;
    this.#cursor.index = 0;
  }

  async #loadFirst(query: RunFilterText): Promise<void> {
    this.#ids = await this.#history.ids({ ...runFilter(query), limit: PAGE_SIZE });
    this.#hasMore = this.#ids.length === PAGE_SIZE;
  }

  async #loadThrough(index: number): Promise<void> {
    while (this.#hasMore && this.#ids.length <= index) {
      // Doubling reaches the end of a long list in a few requests.
      const limit = this.#ids.length;
      const older = await this.#history.ids({ ...runFilter(this.#query), before: this.#ids.at(-1), limit });
      this.#ids = this.#ids.concat(older);
      this.#hasMore = older.length === limit;
    }
  }
}

/** The next choice, and after the last, none. */
function after(current: string | undefined, choices: readonly string[]): string | undefined {
  return choices[choices.indexOf(current ?? "") + 1];
}

function cells(runId: string, state: RunState | undefined, { style, width }: Look): string[] {
  if (!state) return [" ", style.paint("dim", "(deleted)"), "", "", "", "", "", "", runId];
  const run = runRecord(state);
  return [
    style.symbol(run.status),
    fitPlain(run.dag, Math.min(40, Math.max(8, Math.floor(width / 3)))),
    style.status(run.status),
    startedBy(state),
    formatShortTime(run.startedAt),
    elapsed(run),
    formatTokens(run.usage),
    formatCost(run.usage),
    style.paint("dim", runId),
    style.paint("dim", oneLine(subjectOf(state), width)),
  ];
}

/** Reads a line such as `status:failed dag:"my agent" timed out`. What names no field is the text to find. */
export function parseQuery(line: string): RunFilterText {
  const fields: Record<string, string> = {};
  const words: string[] = [];
  for (const [, field, quoted, bare = ""] of line.matchAll(TERM)) {
    const value = quoted?.replaceAll('""', '"') ?? bare;
    if (field === undefined) words.push(value);
    else fields[field] = value;
  }
  return { ...fields, text: words.join(" ") };
}

/** The line that `parseQuery` reads back as the same filter. */
export function formatQuery(query: RunFilterText): string {
  const quoted = (value: string): string => `"${value.replaceAll('"', '""')}"`;
  const terms = QUERY_FIELDS.flatMap((field) => {
    const value = query[field];
    return value ? `${field}:${/[\s"]/.test(value) ? quoted(value) : value}` : [];
  });
  const { text = "" } = query;
  return [...terms, parseQuery(text).text === text ? text : quoted(text)].filter(Boolean).join(" ");
}

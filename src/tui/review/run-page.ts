import type { History } from "../../history/history.ts";
import type { CallItem } from "../../history/rest-types.ts";
import { NO_USAGE } from "../../llm/usage.ts";
import { formatCost, indent } from "../format.ts";
import { type Look, narrowed } from "../terminal/text.ts";
import {
  callDocument,
  DocumentPage,
  runDocument,
  statsDocument,
  textDocument,
  toolsDocument,
} from "./document-page.ts";
import { LogPage } from "./log-page.ts";
import { OpenedRun, VisibleRuns } from "./opened-run.ts";
import {
  type BrowserPage,
  type Drawing,
  FIND_PROMPT,
  isOpenKey,
  type KeyResult,
  ListCursor,
  NO_SEARCH_TEXT,
} from "./page.ts";
import { factsOf, type RowFacts, RowLayout, type RunRow, runRows } from "./run-rows.ts";
import { drawSummary, isFailure, weightOf } from "./run-summary.ts";

const OPENS: Readonly<Record<RunRow["kind"], string>> = {
  step: "enter logs",
  child: "enter open",
  conversation: "enter tools",
  item: "enter open",
};

/** One run: how it went, its steps, and its conversations turn by turn. */
export class RunPage implements BrowserPage {
  readonly title: string;
  readonly prompt = FIND_PROMPT;
  readonly #run: OpenedRun;
  readonly #children: VisibleRuns;
  readonly #cursor = new ListCursor();
  #rows: RunRow[] = [];
  /** How much of the journal the rows show. */
  #position = 0;
  #isByCost = false;
  #searchText = "";

  private constructor(run: OpenedRun) {
    this.title = run.state.started.dag;
    this.#run = run;
    this.#children = new VisibleRuns(run.history);
    this.#arrange();
  }

  /** `searchText` is what the list of runs was searched for. */
  static async open(history: History, runId: string, searchText = ""): Promise<RunPage> {
    const page = new RunPage(await OpenedRun.open(history, runId));
    if (searchText !== "") await page.submit(searchText);
    return page;
  }

  async submit(text: string): Promise<KeyResult> {
    this.#searchText = text || this.#searchText;
    return this.#find(1);
  }

  async press(key: string): Promise<KeyResult> {
    const row = this.#rows[this.#cursor.index];
    const { history, state } = this.#run;
    if (isOpenKey(key) && row) return this.#open(row);
    if (key === "l" && row) return this.#logsOf(row);
    if (key === "n" || key === "N") return this.#find(key === "n" ? 1 : -1);
    if (key === "e") return this.#nextFailure();
    if (key === "tab" || key === "shift+tab")
      return this.#seek(
        key === "tab" ? 1 : -1,
        ({ kind }, index) => kind === "conversation" || index === 0,
        "",
      );
    if (key === "$") return this.#toggleOrder();
    if (key === "i") return new DocumentPage("details", () => runDocument(state), this.#run);
    if (key === "s") return new DocumentPage("tool statistics", () => statsDocument(this.#run), this.#run);
    if (key === "p") {
      const { parentRunId } = state.started;
      return parentRunId === undefined
        ? "This run has no parent."
        : RunPage.open(history, parentRunId, state.runId);
    }
    this.#cursor.select(this.#cursor.target(key) ?? this.#cursor.index, this.#rows.length);
    return undefined;
  }

  async refresh(): Promise<void> {
    await this.#run.refresh();
    await this.#children.refresh();
    if (this.#position === this.#run.state.length) return;
    const { index } = this.#cursor;
    const isFollowing = index > 0 && index === this.#rows.length - 1 && !this.#isByCost;
    this.#arrange();
    if (isFollowing) this.#cursor.index = this.#rows.length - 1;
  }

  async draw(look: Look, height: number): Promise<Drawing> {
    const inner = narrowed(look, 2);
    const summary = drawSummary(this.#run, inner).slice(0, Math.max(1, Math.floor(height / 3)));
    const hasUsage = formatCost(this.#run.state.usage) !== "";
    const layout = new RowLayout(inner, hasUsage);
    const top = indent([...summary, layout.heading(this.#isByCost ? "Costliest first" : "")]);
    const shown = this.#cursor.window(this.#rows, height - top.length);
    await this.#children.show(shown.flatMap(([, row]) => (row.kind === "child" ? row.runId : [])));
    const lines = shown.map(([index, row]) =>
      this.#cursor.mark(index, layout.line(this.#facts(row)), look.style),
    );
    const hints = [
      OPENS[this.#rows[this.#cursor.index]?.kind ?? "item"],
      this.#searchText === "" ? "/ find" : "n next match",
      ...(hasUsage ? [this.#isByCost ? "$ by time" : "$ by cost"] : []),
      "e next failure",
      "l logs",
      "i details",
      "s statistics",
    ];
    return {
      lines: [...top, ...lines],
      position: `${this.#cursor.index + 1} of ${this.#rows.length}`,
      hints,
    };
  }

  #facts(row: RunRow): RowFacts {
    return factsOf(row, this.#run.state, row.kind === "child" ? this.#children.state(row.runId) : undefined);
  }

  /** The selection stays on its row. */
  #arrange(): void {
    const selected = this.#rows[this.#cursor.index]?.id;
    this.#rows = this.#isByCost ? this.#costliestFirst() : runRows(this.#run);
    this.#position = this.#run.state.length;
    this.#cursor.select(
      this.#rows.findIndex(({ id }) => id === selected),
      this.#rows.length,
    );
  }

  /** Steps and conversations are left out, since they only sum up the other rows. */
  #costliestFirst(): RunRow[] {
    const { usage } = this.#run.state;
    return runRows(this.#run)
      .filter(({ kind }) => kind === "item" || kind === "child")
      .map((row) => ({ row, weight: weightOf(this.#facts(row).usage ?? NO_USAGE, usage) }))
      .filter(({ weight }) => weight > 0)
      .sort((a, b) => b.weight - a.weight)
      .map(({ row }) => row);
  }

  #toggleOrder(): KeyResult {
    if (!this.#isByCost && this.#costliestFirst().length === 0) return "This run has used no tokens.";
    this.#isByCost = !this.#isByCost;
    this.#arrange();
    if (this.#isByCost) this.#cursor.index = 0;
    return undefined;
  }

  #find(direction: 1 | -1): KeyResult {
    if (this.#searchText === "") return NO_SEARCH_TEXT;
    const searchText = this.#searchText.toLowerCase();
    const holds = (row: RunRow): boolean => {
      const whole = row.kind === "item" && row.item.cut ? { ...row, item: this.#run.whole(row.item) } : row;
      const { name, detail } = this.#facts(whole);
      const item = whole.kind === "item" ? whole.item : undefined;
      const unshown = item?.kind === "call" ? item.childRunId : item?.kind === "turn" ? item.thinking : null;
      const texts = [name, detail, unshown, row.kind === "child" ? row.runId : null];
      return texts.some((text) => text?.toLowerCase().includes(searchText));
    };
    return this.#seek(
      direction,
      holds,
      `No row holds "${this.#searchText}". Logs are searched on their own page.`,
    );
  }

  async #nextFailure(): Promise<KeyResult> {
    const { history, state } = this.#run;
    const failed = new Set(
      await history.ids({ rootRunId: state.started.rootRunId, statuses: ["failed", "rejected"] }),
    );
    const hasFailed = (row: RunRow): boolean =>
      row.kind === "child" ? failed.has(row.runId) : isFailure(this.#facts(row).status ?? "");
    return this.#seek(1, hasFailed, "Nothing here has failed.");
  }

  /** Goes round the end of the list. */
  #seek(direction: 1 | -1, fits: (row: RunRow, index: number) => boolean, otherwise: string): KeyResult {
    const total = this.#rows.length;
    for (let moved = 1; moved <= total; moved++) {
      const index = (this.#cursor.index + direction * moved + total) % total;
      const row = this.#rows[index];
      if (!row || !fits(row, index)) continue;
      this.#cursor.index = index;
      return undefined;
    }
    return otherwise;
  }

  async #open(row: RunRow): Promise<KeyResult> {
    const run = this.#run;
    if (row.kind === "step") return this.#logsOf(row);
    if (row.kind === "child") return RunPage.open(run.history, row.runId);
    if (row.kind === "conversation")
      return new DocumentPage("tools", () => toolsDocument(row.conversation), run);
    const { item } = row;
    const { name } = this.#facts(row);
    if (item.kind !== "call") return new DocumentPage(name, () => textDocument(run.whole(item)), run);
    const logs = { hint: "l logs", open: () => this.#logsOfCall(run.whole(item)) };
    return new DocumentPage(
      `call ${name}`,
      () => callDocument(run.whole(item)),
      run,
      () => {
        const { childRunId } = run.whole(item);
        if (childRunId !== null)
          return {
            enter: { hint: "enter child run", open: () => RunPage.open(run.history, childRunId) },
            l: logs,
          };
        return run.attempts.some(({ callId }) => callId === item.callId)
          ? { enter: { ...logs, hint: "" }, l: logs }
          : {};
      },
    );
  }

  async #logsOf(row: RunRow): Promise<KeyResult> {
    const run = this.#run;
    if (row.kind === "step") return LogPage.open(run, row.step.name);
    if (row.kind === "child") return LogPage.ofRun(run.history, row.runId);
    if (row.kind === "item" && row.item.kind === "call") return this.#logsOfCall(row.item);
    const holder =
      row.kind === "item"
        ? run.conversations.find(({ items }) => items.some(({ id }) => id === row.item.id))
        : row.conversation;
    return holder && LogPage.open(run, holder.step);
  }

  async #logsOfCall(call: CallItem): Promise<KeyResult> {
    if (call.childRunId !== null) return LogPage.ofRun(this.#run.history, call.childRunId);
    const attempt = this.#run.attempts.find(
      ({ callId, position }) => callId === call.callId && position > call.id,
    );
    return attempt
      ? LogPage.open(this.#run, attempt.step, attempt.attempt)
      : "This call ran no step, so it has no logs.";
  }
}

import type { History } from "../../history/history.ts";
import { LOG_STREAMS, type LogStream } from "../../history/run-files.ts";
import { fit, indent } from "../format.ts";
import { fitPlain, type Look, wrapPlain } from "../terminal/text.ts";
import { FilePager, plainRows } from "./file-pager.ts";
import { OpenedRun, type StepAttempt } from "./opened-run.ts";
import { type BeginSearch, type BrowserPage, type Drawing, FIND_PROMPT, type KeyResult } from "./page.ts";
import { isFailure } from "./run-summary.ts";

/** What one step wrote, by attempt and stream. At its end it follows the step, also into a new attempt. */
export class LogPage implements BrowserPage {
  readonly title: string;
  readonly prompt = FIND_PROMPT;
  readonly #run: OpenedRun;
  readonly #step: string;
  #stream: LogStream = "stdout";
  #shown: { logs: StepAttempt; pager: FilePager } | undefined;

  private constructor(run: OpenedRun, step: string) {
    this.title = `logs of ${step}`;
    this.#run = run;
    this.#step = step;
  }

  /** Opens the latest attempt unless one is named, on the stream that has something to tell. */
  static async open(run: OpenedRun, step: string, attempt?: number): Promise<LogPage> {
    const page = new LogPage(run, step);
    const logs = page.#attempts.at((attempt ?? 0) - 1);
    const hasFailed = isFailure(run.state.step(step).result.status);
    if (logs && (await logs.stderr.size()) > 0 && (hasFailed || (await logs.stdout.size()) === 0))
      page.#stream = "stderr";
    page.#show(logs);
    return page;
  }

  /** Those of the step that failed, or else of the last to start. */
  static async ofRun(history: History, runId: string): Promise<KeyResult> {
    const run = await OpenedRun.open(history, runId);
    const failed = run.attempts.find(({ step }) => isFailure(run.state.step(step).result.status));
    const step = (failed ?? run.attempts.at(-1))?.step;
    return step === undefined ? "That run has started no step, so it has no logs." : LogPage.open(run, step);
  }

  async submit(text: string, beginSearch: BeginSearch): Promise<KeyResult> {
    return this.#shown?.pager.submit(text, beginSearch);
  }

  async press(key: string, beginSearch: BeginSearch): Promise<KeyResult> {
    if (!this.#shown) return undefined;
    const { logs, pager } = this.#shown;
    if (key === "tab" || key === "shift+tab") {
      if (logs.merged) return "This step writes both streams to one log.";
      this.#stream = this.#stream === "stdout" ? "stderr" : "stdout";
      this.#show(logs);
    } else if (key === "[" || key === "]") {
      const other = this.#attempts[logs.attempt - 1 + (key === "[" ? -1 : 1)];
      if (!other) return `There is no ${key === "[" ? "earlier" : "later"} attempt.`;
      this.#show(other);
    } else return pager.press(key, beginSearch);
    return undefined;
  }

  async refresh(): Promise<void> {
    const wasLatest = this.#shown?.logs === this.#attempts.at(-1);
    await this.#run.refresh();
    const latest = this.#attempts.at(-1);
    if (!this.#shown || (wasLatest && this.#shown.pager.isAtEnd && this.#shown.logs !== latest))
      this.#show(latest);
  }

  async draw(look: Look, height: number): Promise<Drawing> {
    const { style, width } = look;
    const said = (text: string): string[] => ["", ...indent(wrapPlain(text, width - 4))];
    const { status, error } = this.#run.state.step(this.#step).result;
    if (!this.#shown) {
      const text =
        status === "not_started" ? "This step has not started." : `This step ran nothing. ${error ?? ""}`;
      return { lines: said(text), position: "", hints: [] };
    }
    const { logs, pager } = this.#shown;
    const total = this.#attempts.length;
    const isLatest = logs.attempt === total;
    const isLive = isLatest && status === "running";
    const tabs = await Promise.all(
      (logs.merged ? [this.#stream] : LOG_STREAMS).map(async (stream) => {
        const tab = `${logs.merged ? "output" : stream} ${formatSize(await logs[stream].size())}`;
        return stream === this.#stream
          ? style.paint(["bold", "cyan"], `[${tab}]`)
          : style.paint("dim", ` ${tab} `);
      }),
    );
    const facts = [
      tabs.join(" "),
      total > 1 ? `attempt ${logs.attempt} of ${total}` : "",
      isLatest ? `${style.symbol(status)} ${style.status(status)}` : "",
      isLatest ? style.paint("dim", fitPlain(error ?? "", width)) : "",
    ];
    const { lines, position, hints } = await pager.draw(look, height - 1);
    const empty = isLive
      ? "Nothing yet. Output will appear here as it is written."
      : "Nothing was written here.";
    return {
      lines: [
        fit(`  ${facts.filter(Boolean).join("  ")}`, width),
        ...(lines.length > 0 ? lines : said(empty)),
      ],
      position: isLive && pager.isAtEnd ? "following" : position,
      hints: [
        logs.merged ? "" : `tab ${this.#stream === "stdout" ? "stderr" : "stdout"}`,
        total > 1 ? "[ ] attempts" : "",
        ...hints,
      ],
    };
  }

  get #attempts(): StepAttempt[] {
    return this.#run.attempts.filter(({ step }) => step === this.#step);
  }

  #show(logs: StepAttempt | undefined): void {
    if (!logs) return;
    const wrap = ({ text }: { text: string }, { width }: Look): string[] =>
      plainRows(text, width, "anywhere");
    this.#shown = { logs, pager: new FilePager(logs[this.#stream], wrap, true) };
  }
}

function formatSize(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 999_950 ? `${(bytes / 1000).toFixed(1)} kB` : `${(bytes / 1_000_000).toFixed(1)} MB`;
}

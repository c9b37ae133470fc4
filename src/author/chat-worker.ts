import { errorMessage } from "../base/user-error.ts";
import { askedIn } from "../engine/control/asked.ts";
import type { RunControls } from "../runtime/runner.ts";
import type { RunState } from "../store/run-state.ts";
import { agentStep, type Work } from "./agent-step.ts";
import type { ChatLog } from "./chat-log.ts";
import type { Desk } from "./desk.ts";
import { answerGate } from "./gates.ts";
import type { ModelPicker } from "./model-picker.ts";
import { ownTools } from "./own-tools.ts";
import { seedSkills } from "./skills.ts";
import { catchUp } from "./stored-chat.ts";
import { systemPrompt } from "./system-prompt.ts";
import { type Site, Workspace } from "./workspace.ts";

export interface ChatSetting {
  readonly site: Site;
  readonly picker: ModelPicker;
  readonly workingDir: string;
  readonly toolPatterns: readonly string[];
}

type Controls = RunControls & { readonly stop: AbortSignal };

/** Carries a chat's run from a message to its answer, through any steps that wait for the user on the way. */
export class ChatWorker {
  readonly #setting: ChatSetting;
  readonly #parts: Pick<Work, "log" | "desk" | "queue">;
  /** Made once for each process, so that the provider's cache of the conversation stays good. */
  #system: string | undefined;
  readonly #warned = new Set<string>();

  constructor(setting: ChatSetting, log: ChatLog, desk: Desk, queue: Work["queue"]) {
    this.#setting = setting;
    this.#parts = { log, desk, queue };
  }

  /** Undefined if it was stopped before anything was recorded. */
  async work(controls: Controls): Promise<RunState | undefined> {
    const { site, picker, workingDir } = this.#setting;
    const { log, desk, queue } = this.#parts;
    const { engine, keeper } = site;
    const work = await this.#prepare();
    let earlier = log.state && (await catchUp(site, log, log.state.runId));
    if (controls.stop.aborted) return undefined;
    do {
      const [asked] = earlier?.status === "waiting" ? await askedIn(earlier, engine.history) : [];
      const answer = asked && (await answerGate(asked, desk, controls.stop));
      if (earlier && asked && !answer) {
        await engine.stop(earlier.runId);
        return catchUp(site, log, earlier.runId);
      }
      const executor = agentStep({ ...work, dropsUnbegun: queue.hasMail() });
      earlier = await engine.chats.carry(
        { executor, workingDir, defaultLlm: picker.configured, earlier, answer },
        { ...controls, keeper, ask: (call, signal) => desk.decide(call, signal) },
      );
    } while (earlier.status === "waiting");
    return earlier;
  }

  async #prepare(): Promise<Omit<Work, "dropsUnbegun">> {
    const { site, picker, workingDir, toolPatterns } = this.#setting;
    const model = await picker.open();
    if (this.#system === undefined)
      await seedSkills(site.settings.dagsFolder).catch((error: unknown) => this.#warn(errorMessage(error)));
    const workspace = await Workspace.open(site, workingDir);
    const { dags, problems } = await ownTools(toolPatterns, site.engine.library);
    for (const { file } of dags) await workspace.learnSecrets(file.dags, file.path);
    for (const problem of problems) this.#warn(workspace.mask(problem));
    this.#system ??= await systemPrompt(workspace);
    return { ...this.#parts, workspace, model, system: this.#system, ownTools: dags };
  }

  #warn(text: string): void {
    if (!this.#warned.has(text)) this.#parts.log.notice("warning", text);
    this.#warned.add(text);
  }
}

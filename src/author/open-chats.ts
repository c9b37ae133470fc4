import { join } from "node:path";
import { oneLine } from "../base/display-text.ts";
import { shipped } from "../base/shipped.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import { isFolder } from "../dag-library/dag-files.ts";
import { CHAT_DAG, CHAT_STEP, isChat } from "../engine/chat-runs.ts";
import { Engine } from "../engine/engine.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import type { RunState } from "../store/run-state.ts";
import type { ChatLog } from "./chat-log.ts";
import { newChatLog, syncChatLog } from "./chat-log.ts";
import type { Chat, ChatSummary, Chats, ModelChoice, ProviderInfo } from "./chat-types.ts";
import { copyReferences } from "./install-skills.ts";
import { LiveChat } from "./live-chat.ts";
import { ModelPicker } from "./model-picker.ts";
import type { Attendance } from "./questions.ts";
import { ownTools } from "./tools/agent-tools.ts";
import { setUpTour } from "./tour.ts";
import { agentFolderOf, type ChatServices } from "./workspace.ts";

const MOST_LISTED = 100;
const LONGEST_TITLE = 100;

export interface ChatOptions extends Attendance {
  readonly workingDir: string;
  /** Laid over the config file's. */
  readonly model: Partial<ModelChoice>;
  /** The user's DAGs to offer, besides the config file's. One that cannot be a tool is refused. */
  readonly tools: readonly string[];
}

export async function openChats(settings: Settings, options: ChatOptions): Promise<Chats> {
  const warnings: string[] = [];
  const services = await openServices(settings, warnings);
  try {
    const [problem] = (await ownTools(options.tools, services.engine.library)).problems;
    if (problem !== undefined) throw new UserError(problem);
    return new HomeChats(services, options, warnings);
  } catch (error) {
    await services.engine.close();
    throw error;
  }
}

async function openServices(settings: Settings, warnings: string[]): Promise<ChatServices> {
  const engine = await Engine.open(settings);
  let referencesFolder = join(agentFolderOf(settings), "references");
  try {
    await copyReferences(referencesFolder);
  } catch (error) {
    warnings.push(
      `The references could not be copied to ${referencesFolder} (${errorMessage(error)}). The package's own are read instead.`,
    );
    referencesFolder = shipped("references");
  }
  const runSecrets = new RunSecrets({ variables: settings.variables, defaultLlm: settings.llm });
  return { settings, engine, runSecrets, referencesFolder };
}

class HomeChats implements Chats {
  readonly workingDir: string;
  readonly dagsFolder: string;
  readonly configFile: string;
  readonly agentFolder: string;
  readonly warnings: readonly string[];
  readonly #services: ChatServices;
  readonly #options: ChatOptions;
  readonly #picker: ModelPicker;
  readonly #open = new Set<LiveChat>();

  constructor(services: ChatServices, options: ChatOptions, warnings: readonly string[]) {
    this.workingDir = options.workingDir;
    this.dagsFolder = services.settings.dagsFolder;
    this.configFile = services.settings.configFile;
    this.agentFolder = agentFolderOf(services.settings);
    this.warnings = warnings;
    this.#services = services;
    this.#options = options;
    this.#picker = new ModelPicker(services, options.workingDir, options.model);
  }

  get model(): ModelChoice | undefined {
    return this.#picker.choice;
  }

  providers(): ProviderInfo[] {
    return this.#picker.providers();
  }

  async setModel(choice: ModelChoice, { save = false } = {}): Promise<void> {
    await this.#picker.set(choice, save);
    for (const chat of this.#open) chat.publish();
  }

  async list(): Promise<ChatSummary[]> {
    const states = await this.#services.engine.history.states({
      dag: CHAT_DAG,
      topLevel: true,
      limit: MOST_LISTED,
    });
    return states
      .filter(isChat)
      .map(summaryOf)
      .filter(({ messages }) => messages > 0)
      .sort((a, b) => b.updatedAt.localeCompare(a.updatedAt));
  }

  async open(): Promise<Chat> {
    return this.#openChat(newChatLog(this.#services), this.workingDir);
  }

  async resume(id?: string): Promise<Chat> {
    const log = newChatLog(this.#services);
    const state = await syncChatLog(this.#services, log, await this.#find(id));
    if (!isChat(state))
      throw new UserError(`Run ${state.runId} is not a chat. Go on with it by "dagwright retry".`);
    const folder = state.started.defaultWorkingDir;
    if (!isFolder(folder))
      throw new UserError(
        `The chat worked in ${folder}, which is gone. Make that folder again, or start a new chat.`,
      );
    if (folder !== this.workingDir)
      log.notice(
        "warning",
        `This chat works in ${folder}, where it began. The DAG folder is ${this.dagsFolder}.`,
      );
    return this.#openChat(log, folder);
  }

  async tour(): Promise<Chat> {
    const { settings, workingDir, model, nextMessage, remove } = await setUpTour(this.#services.settings);
    const services = await openServices(settings, []);
    const chat = new LiveChat(
      {
        ...{ services, workingDir, nextMessage, toolPatterns: [], attendance: this.#options },
        picker: new ModelPicker(services, workingDir, model),
        openNew: () => this.open(),
        closed: async (closed) => {
          this.#open.delete(closed);
          await services.engine.close();
          await remove();
        },
      },
      newChatLog(services),
    );
    this.#open.add(chat);
    return chat;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((chat) => chat.close()));
    await this.#services.engine.close();
  }

  #openChat(log: ChatLog, workingDir: string): Chat {
    const chat = new LiveChat(
      {
        ...{ services: this.#services, picker: this.#picker, workingDir, attendance: this.#options },
        toolPatterns: [...this.#services.settings.chatTools, ...this.#options.tools],
        openNew: () => this.open(),
        closed: (closed) => void this.#open.delete(closed),
      },
      log,
    );
    this.#open.add(chat);
    return chat;
  }

  async #find(id: string | undefined): Promise<string> {
    const { history } = this.#services.engine;
    if (!id) {
      const chats = await this.list();
      const latest = chats.find(({ workingDir }) => workingDir === this.workingDir) ?? chats[0];
      if (latest) return latest.id;
      throw new UserError('There is no chat to resume. Start one with "dagwright chat".');
    }
    if ((await history.entries(id)).length > 0) return id;
    const [only, ...others] = (await history.ids({ dag: CHAT_DAG, topLevel: true })).filter((one) =>
      one.startsWith(id),
    );
    if (only !== undefined && others.length === 0) return only;
    throw new UserError(
      `${only === undefined ? "No chat has" : "Several chats have"} an id that starts with "${id}". List them with "dagwright history ${CHAT_DAG}".`,
    );
  }
}

function summaryOf(state: RunState): ChatSummary {
  const said = state
    .step(CHAT_STEP)
    .conversation.flatMap((event) =>
      event.type === "conversation.message" && event.supersedes && event.message.role === "user"
        ? event.message.text
        : [],
    );
  return {
    id: state.runId,
    title: oneLine(said[0] ?? "", LONGEST_TITLE),
    updatedAt: new Date(state.attemptStartedAt).toISOString(),
    messages: said.length,
    workingDir: state.started.defaultWorkingDir,
  };
}

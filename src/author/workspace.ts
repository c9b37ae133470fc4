import { appendFile, mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { keepEnds } from "../base/display-text.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import type { Dag } from "../dag/dag.ts";
import { dagFileAt, dagFilesIn, isFile, nameIn } from "../dag-library/dag-files.ts";
import { CHAT_DAG } from "../engine/chat-runs.ts";
import type { Engine } from "../engine/engine.ts";
import type { RunSecrets } from "../runtime/setup/run-secrets.ts";
import { foreseeSecrets } from "../runtime/setup/run-secrets.ts";
import { runKind } from "../store/run-kinds.ts";
import { RunState } from "../store/run-state.ts";
import { ReadAccess } from "./access.ts";
import type { ListedDag } from "./chat-types.ts";
import { readText } from "./files.ts";

const SHOWN_BYTES = 8 * 1024;

/** What all the chats of one home share. */
export interface ChatServices {
  readonly settings: Settings;
  readonly engine: Engine;
  readonly runSecrets: RunSecrets;
  readonly referencesFolder: string;
}

export function agentFolderOf({ home }: Settings): string {
  return join(home, "agent");
}

/** The folders that one chat works in, and the secrets that they hold. */
export class Workspace {
  readonly services: ChatServices;
  readonly workingDir: string;
  readonly dagsFolder: string;
  readonly memory: Memory;
  readonly access: ReadAccess;

  private constructor(services: ChatServices, workingDir: string, memory: Memory, access: ReadAccess) {
    this.services = services;
    this.workingDir = workingDir;
    this.dagsFolder = services.settings.dagsFolder;
    this.memory = memory;
    this.access = access;
  }

  /** Learns the secrets of every DAG in the folder, since the agent may come across any of them. */
  static async open(services: ChatServices, workingDir: string): Promise<Workspace> {
    const { settings, engine, referencesFolder } = services;
    const memory = new Memory(join(agentFolderOf(settings), "memory"));
    const access = await ReadAccess.to([workingDir, settings.dagsFolder, referencesFolder, memory.folder]);
    const workspace = new Workspace(services, workingDir, memory, access);
    // A password manager may mount `.env` as a pipe, which would hold the chat up.
    for (const folder of [workingDir, settings.dagsFolder])
      if (isFile(join(folder, ".env")))
        await workspace.#learnFiles({ dotenv: [".env"], secrets: [] }, folder);
    for (const path of dagFilesIn(settings.dagsFolder))
      await workspace.learnSecrets(engine.library.check(path).file?.dags ?? [], path);
    return workspace;
  }

  readonly mask = (text: string): string => this.services.runSecrets.secrets.mask(text);

  async learnSecrets(dags: readonly Dag[], path: string): Promise<void> {
    for (const dag of dags) {
      this.services.runSecrets.addDag(dag);
      await this.#learnFiles(dag, dirname(path));
    }
  }

  /** A name in the DAG folder, a path from the working folder, or the `name` that a DAG declares. */
  findDagFile(name: string): string | undefined {
    const { library } = this.services.engine;
    return (
      dagFileAt(resolve(this.dagsFolder, name)) ??
      dagFileAt(resolve(this.workingDir, name)) ??
      dagFilesIn(this.dagsFolder).find((file) => library.check(file).file?.dags[0].name === name)
    );
  }

  dagFile(name: string): string {
    const path = this.findDagFile(name);
    if (path !== undefined) return path;
    const names = dagFilesIn(this.dagsFolder).map((file) => nameIn(this.dagsFolder, file));
    throw new UserError(`There is no DAG "${name}".${didYouMean(name, names)} See the DAGs with list_dags.`);
  }

  /** Undefined for a file that is not in the DAG folder. */
  dagName(path: string): string | undefined {
    const name = nameIn(this.dagsFolder, path);
    return /\.ya?ml$/.test(path) && !name.startsWith("../") ? name : undefined;
  }

  dags(): Promise<ListedDag[]> {
    return Promise.all(dagFilesIn(this.dagsFolder).map((path) => this.#summary(path)));
  }

  /** The newest first: the runs that a person or a chat started, or else all those of one DAG. */
  async runs(limit: number, dag?: string): Promise<RunState[]> {
    const { history } = this.services.engine;
    const chats = new Set(await history.ids({ dag: CHAT_DAG, topLevel: true }));
    const found: RunState[] = [];
    for (const runId of await history.ids({ dag })) {
      if (found.length >= limit) break;
      const entries = chats.has(runId) ? [] : await history.entries(runId);
      if (entries.length === 0) continue;
      const state = new RunState(runId, entries);
      const { parentRunId, trigger } = state.started;
      const isPart =
        dag === undefined
          ? parentRunId !== undefined && !chats.has(parentRunId)
          : runKind(trigger).sharesParentDag;
      if (!isPart) found.push(state);
    }
    return found;
  }

  async #summary(path: string): Promise<ListedDag> {
    const name = nameIn(this.dagsFolder, path);
    if ((await this.access.resolve(path)).guard)
      return { name, path, description: "(not read, since reading this file asks first)", steps: 0 };
    const { file, diagnostics } = this.services.engine.library.check(path);
    const error = diagnostics.find(({ severity }) => severity === "error")?.message;
    const description = this.mask(file?.dags[0].description ?? "");
    return {
      name,
      path,
      description,
      steps: file?.dags[0].steps.length ?? 0,
      error: error && this.mask(error),
    };
  }

  async #learnFiles(dag: Pick<Dag, "dotenv" | "secrets" | "workingDir">, folder: string): Promise<void> {
    foreseeSecrets(this.services.runSecrets, dag, folder);
    const files = [
      ...dag.dotenv,
      ...dag.secrets.flatMap(({ provider, key }) => (provider === "env" ? [] : key)),
    ];
    for (const base of new Set([folder, resolve(folder, dag.workingDir ?? ".")]))
      for (const file of files) await this.access.guardKeyFile(resolve(base, file));
  }
}

/** Notes that outlive a chat, as Markdown that the user may edit: one file for all work, and one for each DAG. */
class Memory {
  readonly folder: string;

  constructor(folder: string) {
    this.folder = folder;
  }

  /** `dag` is a name in the DAG folder. */
  path(dag?: string): string {
    return dag === undefined ? join(this.folder, "MEMORY.md") : join(this.folder, "dags", `${dag}.md`);
  }

  /** Empty when there is nothing. */
  async recall(dag?: string): Promise<string> {
    const gap = (omitted: number): string =>
      `\n[${omitted} bytes are left out. Read ${this.path(dag)} for them.]\n`;
    return keepEnds((await this.#read(dag)).trim(), SHOWN_BYTES, gap);
  }

  /** A line that is there already is not added again. */
  async add(line: string, dag?: string): Promise<void> {
    const earlier = await this.#read(dag);
    if (earlier.split("\n").includes(line)) return;
    await mkdir(dirname(this.path(dag)), { recursive: true });
    await appendFile(this.path(dag), `${earlier === "" || earlier.endsWith("\n") ? "" : "\n"}${line}\n`);
  }

  #read(dag: string | undefined): Promise<string> {
    return readText(this.path(dag)).catch(() => "");
  }
}

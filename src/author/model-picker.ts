import { join } from "node:path";
import { isMap, isScalar, parseDocument } from "yaml";
import { decodeText } from "../base/decode-text.ts";
import { isJsonObject, type JsonObject } from "../base/json.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import { foldKey } from "../dag/fields/define.ts";
import { isFile } from "../dag-library/dag-files.ts";
import type { Model } from "../llm/model.ts";
import { findProvider, firstConfiguredModel, PROVIDERS } from "../llm/providers.ts";
import { Imports } from "../runtime/setup/run-secrets.ts";
import { OF_ONE_PROVIDER, openModels } from "../steps/chat/models.ts";
import { resolveLinks } from "../steps/file/disk.ts";
import { wholeReference } from "../values/references.ts";
import { EMPTY_SCOPE } from "../values/scope.ts";
import type { ModelChoice, ProviderInfo } from "./chat-types.ts";
import { readFileBytes } from "./files.ts";
import { replaceIfUnchanged } from "./saves.ts";
import type { ChatServices } from "./workspace.ts";

const OF_ONE_MODEL = ["price", "context_window"];

export interface OpenModel {
  readonly llm: JsonObject;
  readonly models: readonly [Model, ...Model[]];
}

/** Which model the agent asks. */
export class ModelPicker {
  /** The config file's `llm` block, as it now stands. */
  configured: JsonObject | undefined;
  /** Known once the model has been opened. */
  contextWindow: number | undefined;
  readonly #services: Pick<ChatServices, "settings" | "runSecrets">;
  readonly #workingDir: string;
  #llm: JsonObject | undefined;

  constructor(
    services: Pick<ChatServices, "settings" | "runSecrets">,
    workingDir: string,
    flags: Partial<ModelChoice>,
  ) {
    this.#services = services;
    this.#workingDir = workingDir;
    const { llm = {} } = services.settings;
    this.configured = services.settings.llm;
    const own = choiceOf(llm);
    // A project's `.env` does not turn the chat away from a provider whose key the user exported.
    const keyed =
      firstConfiguredModel(services.runSecrets.hostVariable) ??
      firstConfiguredModel(withDotenvKeys(services, workingDir));
    // A key goes to another address only if its provider was named.
    const fallback = flags.baseUrl ? "local" : keyed?.provider;
    const provider = flags.provider ?? own?.provider ?? fallback;
    if (provider === undefined) return;
    const kept = own === undefined || own.provider === provider ? (own?.model ?? llm.model) : undefined;
    const model =
      flags.model || (typeof kept === "string" && kept) || findProvider(provider)?.defaultModel || "";
    const isAsConfigured = own?.model && !flags.provider && !flags.model && !flags.baseUrl;
    this.#llm = isAsConfigured ? llm : withChoice(llm, { provider, model, baseUrl: flags.baseUrl });
  }

  get choice(): ModelChoice | undefined {
    return this.#llm && choiceOf(this.#llm);
  }

  providers(): ProviderInfo[] {
    const variable = withDotenvKeys(this.#services, this.#workingDir);
    const isSet = (name: string): boolean => Boolean(variable(name)?.trim());
    return PROVIDERS.map(({ name, defaultModel, baseUrl, keyVariables, signInVariables }) => ({
      ...{ name, defaultModel, baseUrl },
      keyVariable: keyVariables.find(isSet) ?? keyVariables[0],
      keyIsSet: keyVariables.some(isSet),
      canSignIn: signInVariables !== undefined,
    }));
  }

  /** Throws for whatever can be known to be wrong without a request. */
  async open(llm: JsonObject | undefined = this.#llm): Promise<OpenModel> {
    if (!llm) {
      throw new UserError(
        `No model is chosen. Set a provider's key, such as ANTHROPIC_API_KEY, in the environment or in .env, or give --provider and --model, or add an "llm" block to ${this.#services.settings.configFile}.`,
      );
    }
    this.#services.runSecrets.addModels(llm);
    const { secrets } = this.#services.runSecrets;
    const hostVariable = withDotenvKeys(this.#services, this.#workingDir);
    const models = await openModels(llm, {
      ...{ secrets, hostVariable, scope: EMPTY_SCOPE, workingDir: this.#workingDir },
      // A scripted model's file is looked for beside this.
      loaded: { file: { path: join(this.#workingDir, "chat.yaml") } },
      // The only warning is that a model is scripted, which a chat shows beside the model's name.
      stderr: { write() {} },
      conversation: { async record() {} },
    });
    if (llm === this.#llm) this.contextWindow = models[0].contextWindow;
    return { llm, models };
  }

  async set(choice: ModelChoice, save: boolean): Promise<void> {
    const isSameProvider = this.choice?.provider === choice.provider;
    const { llm, models } = await this.open(
      withChoice((isSameProvider ? this.#llm : this.configured) ?? {}, choice),
    );
    if (save) {
      await saveLlm(this.#services.settings.configFile, llm);
      this.configured = llm;
    }
    this.#llm = llm;
    this.contextWindow = models[0].contextWindow;
  }
}

function choiceOf(llm: JsonObject): ModelChoice | undefined {
  const [first] = Array.isArray(llm.model) ? llm.model : [];
  const { provider, model, base_url }: JsonObject = isJsonObject(first)
    ? { ...llm, ...first, model: first.name ?? "" }
    : llm;
  if (typeof provider !== "string") return undefined;
  return {
    provider,
    model: typeof model === "string" ? model : "",
    baseUrl: typeof base_url === "string" ? base_url : undefined,
  };
}

/** Keeps the block's other settings, but for those that were true only of the provider or model that it named. */
function withChoice(llm: JsonObject, { provider, model, baseUrl }: ModelChoice): JsonObject {
  const own = choiceOf(llm) ?? { provider, model };
  const stale =
    own.provider === provider
      ? own.model === model
        ? []
        : OF_ONE_MODEL
      : [...OF_ONE_PROVIDER, ...OF_ONE_MODEL];
  const [first] = Array.isArray(llm.model) ? llm.model : [];
  const settings = Object.entries({ ...llm, ...(isJsonObject(first) ? first : {}) });
  const kept = settings.filter(([key]) => key !== "name" && !stale.includes(key));
  return { ...Object.fromEntries(kept), provider, model, ...(baseUrl ? { base_url: baseUrl } : {}) };
}

/** Changes only the keys that a choice decides, so that comments and other settings stay. */
async function saveLlm(configFile: string, llm: JsonObject): Promise<void> {
  try {
    const path = await resolveLinks(configFile);
    const before = await readFileBytes(path);
    const document = parseDocument(before ? decodeText(before).text : "");
    if (!isMap(document.get("llm"))) document.set("llm", document.createNode({}));
    const block = document.get("llm");
    const written = isMap(block)
      ? block.items.flatMap(({ key }) => (isScalar(key) ? String(key.value) : []))
      : [];
    for (const key of ["provider", "model", ...OF_ONE_PROVIDER, ...OF_ONE_MODEL]) {
      const spelled = written.find((name) => foldKey(name) === foldKey(key)) ?? key;
      if (llm[key] === undefined) document.deleteIn(["llm", spelled]);
      else if (typeof llm[key] === "string") document.setIn(["llm", spelled], llm[key]);
    }
    if (!(await replaceIfUnchanged(path, before, Buffer.from(document.toString()))))
      throw new Error("it changed meanwhile");
  } catch (error) {
    throw new UserError(
      `The model could not be saved in ${configFile} (${errorMessage(error)}). Set "llm" there by hand.`,
    );
  }
}

/**
 * The host's variables, with the models' credentials in the DAG folder's `.env` and then the working folder's laid over
 * them, and masked from now on. Nothing else is taken from those files, so neither can say where a key is sent.
 */
function withDotenvKeys(
  { runSecrets, settings }: Pick<ChatServices, "settings" | "runSecrets">,
  workingDir: string,
): (name: string) => string | undefined {
  // A password manager may mount `.env` as a pipe, which would hold the chat up.
  const folders = [workingDir, settings.dagsFolder].filter((folder) => isFile(join(folder, ".env")));
  const files = folders.map((folder) => {
    const imports = new Imports(runSecrets);
    try {
      imports.loadDotenv(".env", [folder], EMPTY_SCOPE);
    } catch {
      // The file may be another program's, and the key elsewhere.
    }
    return imports;
  });
  return (name) => {
    const written = runSecrets.isMasked(name) ? files.map((file) => file.dotenvValue(name)) : [];
    return written.find((key) => key?.trim() && !wholeReference(key)) ?? runSecrets.hostVariable(name);
  };
}

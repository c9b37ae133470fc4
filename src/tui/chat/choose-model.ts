import type { Chats, ModelChoice, ProviderInfo } from "../../author/session.ts";
import { shortPath } from "../../author/short-path.ts";
import type { Asker } from "./dialog.ts";
import type { Choice } from "./draw/choices.ts";
import type { Transcript } from "./transcript.ts";

interface Context extends Asker {
  readonly chats: Chats;
  readonly transcript: Transcript;
}

/** Takes "MODEL" or "PROVIDER [MODEL]", and with neither walks through the choice. */
export async function chooseModel(
  context: Context,
  argument: string,
): Promise<"chosen" | "tour" | "cancelled"> {
  const { chats, transcript } = context;
  const typed = argument === "" ? undefined : typedChoice(chats, argument);
  const provider = typed ? undefined : await pickProvider(context);
  if (provider === "tour") return "tour";
  const choice = provider ? await askDetails(context, provider) : typed;
  if (choice === undefined) return "cancelled";

  const file = shortPath(chats.configFile, chats.workingDir);
  const keeping = typed
    ? { save: false }
    : await context.pick("Keep this choice?", [
        { label: "Yes", note: `saves it in ${file}`, save: true },
        { label: "Only until I quit", save: false },
      ]);
  if (keeping === undefined) return "cancelled";
  await chats.setModel(choice, { save: keeping.save });
  transcript.say(
    "info",
    `Using ${choice.model} (${choice.provider}).${keeping.save ? ` Saved in ${file}` : ""}`,
  );
  return "chosen";
}

function typedChoice(chats: Chats, argument: string): ModelChoice | undefined {
  const [first = "", second] = argument.split(/\s+/);
  const model = second ?? chats.providers().find(({ name }) => name === first)?.defaultModel;
  if (model === undefined) return chats.model && { ...chats.model, model: first };
  return first === chats.model?.provider ? { ...chats.model, model } : { provider: first, model };
}

async function pickProvider({
  chats,
  transcript,
  ...asker
}: Context): Promise<ProviderInfo | "tour" | undefined> {
  const isReady = ({ keyVariable, keyIsSet, name }: ProviderInfo): boolean =>
    keyVariable === undefined || keyIsSet || name === chats.model?.provider;
  const choices: (Choice & { provider?: ProviderInfo })[] = [
    ...(chats.model ? [] : [{ label: "Take the tour", note: "a scripted chat that needs no model" }]),
    ...chats
      .providers()
      .toSorted((a, b) => Number(isReady(b)) - Number(isReady(a)))
      .map((provider) => ({ label: provider.name, note: describe(provider, chats.model), provider })),
  ];
  for (;;) {
    const picked = await asker.pick("Choose a provider", choices);
    if (picked === undefined) return undefined;
    const { provider } = picked;
    if (provider === undefined || isReady(provider) || provider.canSignIn) return provider ?? "tour";
    transcript.say(
      "warning",
      `${provider.name} needs a key, which is never stored. Quit, export it or put it in ./.env, and start again:\n  ${provider.keyVariable}=...`,
    );
  }
}

function describe(
  { name, keyVariable, keyIsSet, canSignIn }: ProviderInfo,
  current: ModelChoice | undefined,
): string {
  if (name === current?.provider) return `in use, with ${current.model}`;
  if (keyVariable === undefined) return "Ollama, vLLM or any OpenAI-compatible server";
  return keyIsSet ? `${keyVariable} is set` : `needs ${keyVariable}${canSignIn ? " or a sign-in" : ""}`;
}

async function askDetails(context: Context, provider: ProviderInfo): Promise<ModelChoice | undefined> {
  const current = context.chats.model?.provider === provider.name ? context.chats.model : undefined;
  let baseUrl = current?.baseUrl;
  if (provider.keyVariable === undefined) {
    baseUrl = await context.askText("Where is the server?", baseUrl ?? provider.baseUrl);
    if (baseUrl === undefined) return undefined;
  }
  const model = await context.askText(
    "Which model? It must be able to call tools.",
    current?.model ?? provider.defaultModel,
  );
  return model === undefined ? undefined : { provider: provider.name, model, baseUrl };
}

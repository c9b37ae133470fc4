import { resolve } from "node:path";
import { jsonToText } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import { announce, toolCall } from "../adapter.ts";
import type { AssistantPart, Message } from "../messages.ts";
import type { Model, ModelEvent, ModelRequest, ModelSettings } from "../model.ts";
import { ModelError } from "../model-error.ts";
import { statedPricing, withCost } from "../pricing.ts";
import { SCRIPTED_PROVIDER } from "../providers.ts";
import { quoteInJson, quoteInText } from "./quote-results.ts";
import { readScript, type ScriptedTurn } from "./script.ts";

/** Keeps no state: the conversation says which turn is next, so a resumed run plays on where it was. */
export function loadScriptedModel(settings: ModelSettings, folder: string, script?: string): Model {
  const name = settings.model;
  if (!name.trim())
    throw new UserError('Provider "scripted" needs a script. Set llm.model to a YAML file of turns.');
  const turns = readScript(resolve(folder, name), script);
  const pricing = statedPricing(settings);
  const origin = { provider: SCRIPTED_PROVIDER, api: SCRIPTED_PROVIDER, model: name };

  async function* stream({ messages, compactedTurns = 0, signal }: ModelRequest): AsyncGenerator<ModelEvent> {
    signal.throwIfAborted();
    const number = compactedTurns + messages.filter((message) => message.role === "assistant").length + 1;
    const turn = turnAt(number, name, turns);
    const parts = partsOf(turn, number, name, messages);
    const usage = withCost(turn.usage, pricing);
    for (const delta of announce({ parts, stopReason: "end", usage })) yield delta;
    yield {
      type: "reply",
      reply: { message: { role: "assistant", parts, origin }, stopReason: "end", usage },
    };
  }

  const { costOf, contextWindow } = pricing;
  const requiresCall = settings.toolChoice === "required";
  return {
    provider: SCRIPTED_PROVIDER,
    name,
    priced: costOf !== undefined,
    contextWindow,
    requiresCall,
    stream,
  };
}

function turnAt(number: number, name: string, turns: readonly ScriptedTurn[]): ScriptedTurn {
  const last = turns.at(-1);
  // The loop asks again after an empty reply, and a script that ends in one has no more to say.
  const endsEmpty = last?.text.trim() === "" && last.calls.length === 0;
  const turn = turns[number - 1] ?? (endsEmpty ? last : undefined);
  if (turn === undefined) {
    throw new ModelError(
      "invalid_request",
      `The script ${name} has no turn ${number}: it ends at turn ${turns.length}. Add a last turn that has only text.`,
    );
  }
  if (turn.error === undefined) return turn;
  // As a provider's outage after its last retry: asking again would only play the same turn.
  throw new ModelError("transient", `${SCRIPTED_PROVIDER} model "${name}" is unavailable: ${turn.error}`, {
    detail: turn.error,
  });
}

function partsOf(
  turn: ScriptedTurn,
  number: number,
  name: string,
  messages: readonly Message[],
): AssistantPart[] {
  const results = messages.filter((message) => message.role === "tool");
  try {
    const text = quoteInText(turn.text, results);
    const calls = turn.calls.map((call, index) => {
      const filled = quoteInJson(call.arguments, results);
      return toolCall(`call_${number}_${index + 1}`, call.name, jsonToText(filled));
    });
    return text ? [{ type: "text", text }, ...calls] : calls;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new ModelError("invalid_request", `Turn ${number} of the script ${name}: ${error.message}`);
  }
}

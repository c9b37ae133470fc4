import { expect, test } from "vitest";
import { callsOf, type Message, textOf, textParts } from "../../src/llm/messages.ts";
import { firstConfiguredModel } from "../../src/llm/providers.ts";
import { ADD, ask } from "./support/ask.ts";

test.for([true, false])(
  "a live provider calls a tool and uses its result (stream: %s)",
  async (stream, { skip }) => {
    const configured = firstConfiguredModel((name) => process.env[name]);
    if (process.env.DAGWRIGHT_LIVE !== "1" || !configured)
      return skip("needs DAGWRIGHT_LIVE=1 and a provider's key");
    const settings = { ...configured, model: process.env.DAGWRIGHT_LIVE_MODEL ?? configured.model, stream };
    const messages: Message[] = [
      { role: "user", parts: textParts("Add 4000 and 711 with the tool, then say the sum in digits.") },
    ];
    const asking = { variables: process.env, tools: [ADD], messages };

    const { message, usage } = await ask(settings, asking);
    expect(callsOf(message).map((call) => call.name)).toEqual(["add"]);
    expect(usage.inputTokens).toBeGreaterThan(0);

    messages.push(message);
    for (const { id } of callsOf(message))
      messages.push({ role: "tool", callId: id, tool: "add", parts: textParts("4711"), isError: false });
    expect(textOf((await ask(settings, asking)).message)).toMatch(/4[, ]?711/);
  },
);

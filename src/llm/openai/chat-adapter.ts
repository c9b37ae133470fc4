import type OpenAI from "openai";
import { type Adapter, announce, type Target } from "../adapter.ts";
import { chatMessages } from "./chat-messages.ts";
import { chatOptions } from "./chat-options.ts";
import { readChunks, readCompletion } from "./chat-reply.ts";
import { IsolatedClient, through } from "./client.ts";

const STREAMING = { stream: true, stream_options: { include_usage: true } };

export function chatAdapter(target: Target): Adapter {
  const client = new IsolatedClient(target.endpoint);
  return async function* (prompt, connection, edit) {
    const { stream } = prompt;
    const { messages, ...fields } = edit({
      ...chatOptions(target, prompt),
      ...(stream && STREAMING),
      messages: chatMessages(prompt, target),
    });
    const body = `${JSON.stringify(fields).slice(0, -1)},"messages":[${messages.map(serialise).join(",")}]}`;
    const request = { body, stream, headers: { "content-type": "application/json" }, ...through(connection) };
    // Not `completions.stream()`, which drops calls or throws on the deltas of compatible servers.
    const reply = await client.post("/chat/completions", request);
    return yield* stream
      ? readChunks(reply as AsyncIterable<OpenAI.ChatCompletionChunk>, connection)
      : announce(readCompletion(reply as OpenAI.ChatCompletion));
  };
}

const serialised = new WeakMap<object, string>();

/** The whole history is sent with every request, so each message is serialised only once. */
function serialise(message: object): string {
  const text = serialised.get(message) ?? JSON.stringify(message);
  serialised.set(message, text);
  return text;
}

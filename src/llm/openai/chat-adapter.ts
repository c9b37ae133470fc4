import type OpenAI from "openai";
import { type Adapter, announce, type Target } from "../adapter.ts";
import { chatMessagesJson } from "./chat-messages.ts";
import { chatOptions } from "./chat-options.ts";
import { readChunks, readCompletion } from "./chat-reply.ts";
import { IsolatedClient, through } from "./client.ts";

const STREAMING = { stream: true, stream_options: { include_usage: true } };

export function chatAdapter(target: Target): Adapter {
  const client = new IsolatedClient(target.endpoint);
  const stream = target.settings.stream !== false;
  return async function* (prompt, connection) {
    const fields = JSON.stringify({ ...chatOptions(target, prompt), ...(stream && STREAMING) });
    // As text, so that the history is not serialised again for every turn.
    const body = `${fields.slice(0, -1)},"messages":${chatMessagesJson(prompt, target)}}`;
    const request = { body, stream, headers: { "content-type": "application/json" }, ...through(connection) };
    // Not `completions.stream()`, which drops calls or throws on the deltas of compatible servers.
    const reply = await client.post("/chat/completions", request);
    return yield* stream
      ? readChunks(reply as AsyncIterable<OpenAI.ChatCompletionChunk>)
      : announce(readCompletion(reply as OpenAI.ChatCompletion));
  };
}

import type { Adapter, Target } from "../adapter.ts";
import { geminiClient } from "./client.ts";
import { generationOptions } from "./options.ts";
import { readChunks } from "./reply.ts";
import { geminiRequest } from "./request.ts";

export function geminiAdapter(target: Target): Adapter {
  const { endpoint } = target;
  const options = generationOptions(target);
  return async function* (prompt, connection, edit) {
    const models = await geminiClient(endpoint, connection);
    const request = edit(geminiRequest(target, prompt, options));
    return yield* readChunks(
      prompt.stream ? await models.generateContentStream(request) : [await models.generateContent(request)],
      target.rules,
    );
  };
}

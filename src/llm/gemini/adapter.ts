import type { Adapter, Target } from "../adapter.ts";
import { geminiClient } from "./client.ts";
import { generationOptions } from "./options.ts";
import { readChunks } from "./reply.ts";
import { geminiRequest } from "./request.ts";

export function geminiAdapter(target: Target): Adapter {
  const { settings, endpoint } = target;
  const options = generationOptions(target);
  return async function* (prompt, connection) {
    const models = await geminiClient(endpoint, connection);
    const request = geminiRequest(target, prompt, options);
    return yield* readChunks(
      settings.stream === false
        ? [await models.generateContent(request)]
        : await models.generateContentStream(request),
      target.rules,
    );
  };
}

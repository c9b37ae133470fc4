import { GoogleGenAI, type Models, ResourceScope } from "@google/genai";
import type { Connection } from "../adapter.ts";
import { splitVersion } from "../base-url.ts";
import type { Endpoint } from "../endpoint.ts";
import { KEY_PLACEHOLDER } from "../transport/prepare.ts";

export async function geminiClient({ baseUrl, vertex }: Endpoint, connection: Connection): Promise<Models> {
  const { root, version } = splitVersion(baseUrl);
  const { models } = new GoogleGenAI({
    // Unless told, the SDK lets the process's variables choose Vertex, a project and credentials.
    vertexai: vertex !== undefined,
    ...vertex,
    apiKey: KEY_PLACEHOLDER,
    httpOptions: {
      baseUrl: root,
      apiVersion: version,
      fetch: connection.fetch,
      // This keeps the process's project out of the path.
      ...(vertex && !vertex.project && { baseUrlResourceScope: ResourceScope.COLLECTION }),
    },
  });
  return models;
}

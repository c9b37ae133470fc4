import { GoogleGenAI, type Models } from "@google/genai";
import type { Connection } from "../adapter.ts";
import { type Endpoint, splitVersion } from "../endpoint.ts";

export async function geminiClient(endpoint: Endpoint, connection: Connection): Promise<Models> {
  const { root, version } = splitVersion(endpoint.baseUrl);
  const { models } = new GoogleGenAI({
    // Unless told, the SDK lets the process's variables switch it to Vertex and its credentials.
    vertexai: false,
    apiKey: endpoint.key?.value,
    httpOptions: { baseUrl: root, apiVersion: version, fetch: connection.fetch },
  });
  return models;
}

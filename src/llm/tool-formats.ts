import type { ToolDefinition } from "./model.ts";

/** A tool's definition as each API takes it. The adapters send these, and `dagwright tools` prints them. */
export const TOOL_FORMATS = {
  "json-schema": (tool: ToolDefinition) => tool,
  openai: (tool: ToolDefinition) => ({ type: "function" as const, function: tool }),
  // Without `strict: false` this API makes every optional parameter required.
  "openai-responses": (tool: ToolDefinition) => ({ type: "function" as const, ...tool, strict: false }),
  anthropic: ({ name, description, parameters }: ToolDefinition) => ({
    name,
    description,
    input_schema: { ...parameters, type: "object" as const },
  }),
  gemini: ({ name, description, parameters }: ToolDefinition) => ({
    name,
    description,
    parametersJsonSchema: parameters,
  }),
};

export type ToolFormat = keyof typeof TOOL_FORMATS;

/** For Chat Completions. An empty schema is left out, which is how Gemini takes a tool without parameters. */
export function chatTool(tool: ToolDefinition): {
  type: "function";
  function: Omit<ToolDefinition, "parameters"> & Partial<ToolDefinition>;
} {
  const { parameters, ...bare } = tool;
  return { type: "function", function: Object.keys(parameters).length > 0 ? tool : bare };
}

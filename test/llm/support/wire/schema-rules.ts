import type { ApiName, ReceivedRequest } from "./turn.ts";

/** The words with which the real service would refuse one of the request's tool schemas. */
export function schemaRefusal(api: ApiName, { body }: ReceivedRequest): string | undefined {
  const tools = api === "anthropic" ? ((body.tools ?? []) as { input_schema?: object }[]) : [];
  const index = tools.findIndex(({ input_schema = {} }) =>
    ["oneOf", "allOf", "anyOf"].some((keyword) => keyword in input_schema),
  );
  return index < 0
    ? undefined
    : `tools.${index}.custom.input_schema: input_schema does not support oneOf, allOf, or anyOf at the top level`;
}

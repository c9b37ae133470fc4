import { schemaRefusal } from "./schema-rules.ts";
import type { ApiName, ReceivedRequest } from "./turn.ts";

/** The words with which the real service would refuse the request. */
export function refusalOf(api: ApiName, request: ReceivedRequest): string | undefined {
  return schemaRefusal(api, request);
}

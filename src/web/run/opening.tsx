import type { ReactNode } from "react";
import type { Conversations } from "../../history/rest-types.ts";
import { digestOf } from "../conversation/digest.ts";
import { runApi } from "../data/client.ts";
import { useResource } from "../data/resource.tsx";
import { oneLine } from "../ui/format.ts";
import { brief } from "../ui/text.tsx";

/** How a chat or a call from outside began, which tells it from the others as its name does not. */
export function Opening({ runId }: { runId: string }): ReactNode {
  const { data } = useResource<Conversations>(runApi(runId, "/conversations"));
  const { request, calls } = digestOf(data?.conversations ?? []);
  return request?.kind === "message" ? oneLine(request.text) : calls[0] && brief(calls[0].arguments);
}

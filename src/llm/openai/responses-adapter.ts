import { type Adapter, announce, type Target } from "../adapter.ts";
import { IsolatedClient, through } from "./client.ts";
import { readEvents, readResponse } from "./responses-reply.ts";
import { responsesRequest } from "./responses-request.ts";

export function responsesAdapter(target: Target): Adapter {
  const { responses } = new IsolatedClient(target.endpoint);
  return async function* (prompt, connection, edit) {
    const body = edit(responsesRequest(prompt, target));
    if (!prompt.stream)
      return yield* announce(readResponse(await responses.create(body, through(connection))));
    return yield* readEvents(await responses.create({ ...body, stream: true }, through(connection)));
  };
}

import { interruption } from "../../base/async.ts";
import type { Executor } from "../../runtime/executor.ts";
import { discard, explainHttpFailure, HttpClient, statusLine } from "../http/client.ts";
import { readRequest } from "../http/request.ts";
import { Options, readDuration } from "../options.ts";
import { poll } from "./executor.ts";

export const waitHttp: Executor = async (context) => {
  const options = Options.of(context);
  const request = readRequest(options, context.scope);
  const { origin } = new URL(request.url);
  const wanted = options.number("status") ?? 200;
  const seconds = readDuration(options, "request_timeout", "10s") / 1000;
  const client = new HttpClient(context, options.flag("skip_tls_verify") ?? false);
  const obstacle = async (): Promise<string | undefined> => {
    const limit = interruption([context.signal], seconds);
    try {
      const response = await client.send(request, limit.signal, wanted);
      discard(response);
      return response.statusCode === wanted ? undefined : `${origin} answered ${statusLine(response)}.`;
    } catch (error) {
      return limit.timedOut()
        ? `${origin} did not answer in ${seconds}s.`
        : explainHttpFailure(error, request.url);
    } finally {
      limit.dispose();
    }
  };
  try {
    return await poll(context, obstacle);
  } finally {
    await client.close();
  }
};

import { createServer } from "node:http";
import type { Remedy } from "../../base/user-error.ts";
import { closeServer, listen } from "../../http-server/listen.ts";

export type Health = "healthy" | "draining" | "unreachable";

const OTHER_ADDRESS: Remedy = {
  command: "Choose another --health-port or --health-host.",
  library: 'Choose another "healthPort" or "healthHost".',
};

/** Answers `GET /health` with 200 for as long as the worker reaches its store, and says nothing else of it. */
export async function serveHealth(
  address: { readonly host: string; readonly port: number },
  health: () => Health,
  log: (line: string) => void,
): Promise<() => Promise<void>> {
  const server = createServer((request, response) => {
    const status = request.url?.split("?")[0] === "/health" ? health() : undefined;
    response.writeHead(status === undefined ? 404 : status === "unreachable" ? 503 : 200, {
      "content-type": "application/json",
    });
    response.end(JSON.stringify(status === undefined ? { error: "Ask for /health." } : { status }));
  });
  log(`Health is at ${await listen(server, address, () => {}, OTHER_ADDRESS)}/health`);
  return () => closeServer(server, Promise.resolve());
}

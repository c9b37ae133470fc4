import { connect, type Socket } from "node:net";
import type pg from "pg";
import { interruption, pause } from "../../../base/async.ts";
import type { Stopping } from "../../../runtime/executor.ts";

const CANCEL_REQUEST_CODE = 80_877_102;
const REPEAT_MS = 200;
const LEAST_GRACE_MS = 1000;

/**
 * Has the server cancel the running statement, which merely hanging up would not do. The request is repeated,
 * since one that overtakes its statement is dropped. After the grace period the connection is cut.
 */
export async function cancelUntil(ended: AbortSignal, client: pg.Client, stopping: Stopping): Promise<void> {
  const patience = interruption([ended, stopping.force], Math.max(stopping.graceMs, LEAST_GRACE_MS) / 1000);
  const sockets: Socket[] = [];
  do {
    sockets.push(requestCancel(client));
    await pause(REPEAT_MS, patience.signal);
  } while (!patience.signal.aborted);
  patience.dispose();
  if (!ended.aborted) client.connection.stream.destroy();
  for (const socket of sockets) socket.setTimeout(REPEAT_MS, () => socket.destroy());
}

function requestCancel(client: pg.Client): Socket {
  const { host, port, processID, secretKey } = client as pg.Client & { processID: number; secretKey: number };
  const request = Buffer.alloc(16);
  for (const [index, word] of [16, CANCEL_REQUEST_CODE, processID, secretKey].entries()) {
    request.writeInt32BE(word, index * 4);
  }
  // By address, since the name may stand for several servers.
  const address = (client.connection.stream as Socket).remoteAddress ?? host;
  const socket = host.startsWith("/") ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, address);
  socket.on("error", () => {}).write(request);
  return socket;
}

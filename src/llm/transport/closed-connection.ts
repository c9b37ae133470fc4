import type { Socket } from "node:net";
import { errorCode } from "../../base/user-error.ts";

const CLOSED_CODES = ["ECONNRESET", "EPIPE", "UND_ERR_SOCKET"];

const noted = new WeakSet<Error>();

/**
 * Notes the failure of a request that was written to a kept-alive connection, if the server closed that without
 * a byte of reply. `bytesBefore` is what the socket had read when the request began.
 */
export function noteFailureOnReuse(error: Error, socket: Socket, bytesBefore: number): void {
  if (socket.bytesRead === bytesBefore && CLOSED_CODES.includes(errorCode(error) ?? "")) noted.add(error);
}

/** Whether a request failed only because the server had dropped its idle connection. */
export function isClosedConnection(error: unknown): boolean {
  return error instanceof Error && (noted.has(error) || isClosedConnection(error.cause));
}

import type { IncomingMessage } from "node:http";
import { UserError } from "../base/user-error.ts";

const MAX_BODY_BYTES = 1024 * 1024;

/** Undefined for one of over 1 MiB. Its rest is dropped as it comes, so that the client can read the refusal. */
export function readBody(incoming: IncomingMessage): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    incoming.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_BODY_BYTES) resolve(undefined);
      else chunks.push(chunk);
    });
    incoming.on("end", () => resolve(Buffer.concat(chunks)));
    incoming.on("error", () => reject(new UserError("The request broke off before its end. Send it again.")));
  });
}

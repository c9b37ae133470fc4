import { ConflictError, errorMessage, NotFoundError, UserError } from "../base/user-error.ts";
import { WebhookRefusal } from "../engine/webhooks/webhook-request.ts";
import { NoSuchRunFile } from "../history/run-files.ts";
import type { Refusal } from "../review/rest.ts";
import { JournalConflict, StoreError } from "../store/store.ts";
import { HttpRefusal } from "./route.ts";

export type Note = (text: string) => void;

/** A fault of ours is told to the operator, since its message was not written for a caller who may have no token. */
export function refusalOf(error: unknown, note: Note): Refusal {
  if (error instanceof WebhookRefusal && error.cause) note(`A webhook failed: ${errorMessage(error.cause)}`);
  if (error instanceof UserError) return { error: error.messageFor("request") };
  note(`Unexpected failure: ${error instanceof Error ? error.stack : String(error)}`);
  return { error: "The server failed unexpectedly. Its output says where." };
}

export function refuse(error: unknown, note: Note): Response {
  const headers = error instanceof HttpRefusal ? error.headers : {};
  return Response.json(refusalOf(error, note), { status: statusOf(error), headers });
}

function statusOf(error: unknown): number {
  if (error instanceof HttpRefusal || error instanceof WebhookRefusal) return error.status;
  if (error instanceof NotFoundError || error instanceof NoSuchRunFile) return 404;
  if (error instanceof ConflictError || error instanceof JournalConflict) return 409;
  if (error instanceof StoreError) return 503;
  return error instanceof UserError ? 400 : 500;
}

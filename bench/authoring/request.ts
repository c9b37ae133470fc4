import { errorMessage } from "../../src/base/user-error.ts";
import { type Files, Scratch } from "./scratch.ts";

export interface Request {
  /** Also the name of the DAG to write, and of its file in solutions/. */
  readonly name: string;
  readonly ask: string;
  /** What lies in the folder, for the model and for the check. */
  readonly given?: Files;
  /** Throws unless the DAG behaves as asked. It brings data that the model has not seen. */
  check(scratch: Scratch): Promise<void>;
}

/** Why the workflows fail the check, if they do. A new folder keeps out whatever their author left behind. */
export async function faultOf(request: Request, workflows: Files): Promise<string | undefined> {
  const scratch = new Scratch(request.name, { ...request.given, ...workflows });
  try {
    await request.check(scratch);
    return undefined;
  } catch (error) {
    return errorMessage(error);
  } finally {
    scratch.remove();
  }
}

export function script(body: string): string {
  return `#!/bin/sh\n${body}\n`;
}

#!/usr/bin/env node
import { errorMessage, UserError } from "../base/user-error.ts";
import { allowDirectRequests } from "../llm/transport.ts";
import { allowPosixSpawn } from "../runtime/process/posix-spawn.ts";
import { note } from "./output.ts";
import { createProgram, withDefaultCommand } from "./program.ts";
import { isFetchUntouched } from "./untouched-fetch.ts";

// A closed pipe or terminal must not take a run down with it.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
if (isFetchUntouched(process)) allowDirectRequests();
allowPosixSpawn();

try {
  await createProgram().parseAsync(withDefaultCommand(process.argv.slice(2)), { from: "user" });
} catch (error) {
  if (error instanceof UserError) note(error.message);
  else if (process.env.DAGWRIGHT_DEBUG && error instanceof Error) note(String(error.stack));
  else note(`Unexpected failure: ${errorMessage(error)}\nSet DAGWRIGHT_DEBUG=1 to see where it happened.`);
  process.exitCode = 1;
}

import { isAbsolute } from "node:path";
import { readTextFile } from "../base/decode-text.ts";
import { oneLine } from "../base/display-text.ts";
import { isJsonObject, type JsonObject, tryParseJson } from "../base/json.ts";
import { schemaProblems } from "../base/json-schema.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import {
  callsIn,
  everyCall,
  RECORDING_FORMAT,
  RECORDING_VERSION,
  type RecordedConversation,
  type Recording,
} from "./recording.ts";

const TEXT = { type: "string" };
const NAME = { type: "string", minLength: 1, maxLength: 4096, pattern: "^[^\\u0000]*$" };
const listOf = (items: JsonObject): JsonObject => ({ type: "array", items });
const fields = (required: JsonObject, optional: JsonObject = {}): JsonObject => ({
  type: "object",
  properties: { ...required, ...optional },
  required: Object.keys(required),
});
const CONVERSATIONS = listOf({ $ref: "#/$defs/conversation" });
const STATUS = { enum: ["succeeded", "failed", "invalid", "denied", "interrupted"] };
const CALL = fields(
  { id: NAME, tool: TEXT, arguments: TEXT },
  { outcome: fields({ status: STATUS, result: TEXT }), childRunId: NAME, conversations: CONVERSATIONS },
);
const TURN = fields(
  { text: TEXT, stopReason: { enum: ["end", "max_tokens", "pause"] }, calls: listOf(CALL) },
  { thinking: TEXT, correction: TEXT },
);
const CONVERSATION = fields(
  {
    ...{ dag: NAME, project: NAME, file: NAME, step: NAME, provider: TEXT, model: TEXT },
    document: { type: "integer", minimum: 0 },
    within: listOf(TEXT),
    params: listOf(fields({ text: TEXT }, { name: TEXT })),
    messages: listOf(fields({ role: { enum: ["system", "user", "assistant"] }, text: TEXT })),
    turns: listOf(TURN),
  },
  { runId: NAME, workingDir: NAME, error: TEXT },
);
const RECORDING: JsonObject = {
  ...fields({
    version: { enum: [RECORDING_VERSION] },
    runId: NAME,
    runsFolder: NAME,
    runIds: listOf(NAME),
    conversations: { ...CONVERSATIONS, minItems: 1 },
  }),
  $defs: { conversation: CONVERSATION },
};

/** Reads an exported file, which anyone may have written. */
export async function readRecording(path: string): Promise<Recording> {
  const text = readText(path);
  const data = tryParseJson(text);
  const damaged = (fault: string): UserError =>
    new UserError(`The recording ${path} is damaged: ${oneLine(fault, 300)}. Export the run again.`);
  if (data === undefined && text.includes(`"${RECORDING_FORMAT}"`)) throw damaged("it is not valid JSON");
  if (!isJsonObject(data) || data.format !== RECORDING_FORMAT) {
    throw new UserError(
      `${path} is not a dagwright recording. Make one with "dagwright export --run-id ID -o FILE".`,
    );
  }
  if (typeof data.version === "number" && data.version > RECORDING_VERSION) {
    throw new UserError(
      `${path} is a recording of version ${data.version}, and this dagwright reads version ${RECORDING_VERSION}. Upgrade dagwright.`,
    );
  }
  const [misfit] = await schemaProblems(RECORDING, data, "the file");
  if (misfit !== undefined) throw damaged(misfit);
  const recording = data as unknown as Recording;
  const { conversations } = recording;
  const nested = everyCall(conversations).flatMap((call) => call.conversations ?? []);
  const [fault] = [...conversations, ...nested].flatMap((conversation) => faultOf(conversation) ?? []);
  if (fault !== undefined) throw damaged(fault);
  return recording;
}

function readText(path: string): string {
  try {
    return readTextFile(path).text;
  } catch (error) {
    throw new UserError(
      `The recording ${path} cannot be read (${errorMessage(error)}). Check the path, or name a run with --run-id.`,
    );
  }
}

function faultOf(conversation: RecordedConversation): string | undefined {
  const { file, step } = conversation;
  if (isAbsolute(file) || file.split("/").includes("..")) return `the file "${file}" is outside the project`;
  const ids = callsIn(conversation).map(({ id }) => id);
  return new Set(ids).size < ids.length ? `two calls of step "${step}" have the same id` : undefined;
}

import { type JsonObject, tryParseJson } from "../base/json.ts";
import { schemaProblems } from "../base/json-schema.ts";
import { UserError } from "../base/user-error.ts";
import { unfenced } from "../llm/structured-output.ts";

const MOST_REPAIRS = 2;

/** A review that sends an answer back until it fits `schema`, a bounded number of times. */
export function schemaReview(schema: JsonObject): (answer: string) => Promise<string | undefined> {
  let repairs = 0;
  return async (answer) => {
    const data = tryParseJson(unfenced(answer));
    const problems =
      data === undefined ? ["it is not valid JSON"] : await schemaProblems(schema, data, "the answer");
    if (problems.length === 0) return undefined;
    const listed = problems.slice(0, 20).join("; ");
    if (repairs++ < MOST_REPAIRS)
      return `Your answer does not fit the required schema: ${listed}. Answer again with only the corrected JSON.`;
    throw new UserError(
      `The model's answer still does not fit output_schema after ${MOST_REPAIRS} repairs: ${listed}. Simplify the schema, or use another model.`,
    );
  };
}

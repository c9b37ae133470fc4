import type { ToolDefinition } from "../model.ts";

/** As in `tools.3.custom.input_schema` and `tools[3].function.parameters`. */
const BY_INDEX =
  /\btools[.[](\d+)\]?(?:\.(?:custom|function|toolSpec|member))*\.(?:input_?schema|parameters|description|name)\b/gi;
/** A gateway may put all of Gemini's declarations in one tool, or each in its own. */
const BY_DECLARATION = /(?:\btools\[(\d+)\]\.)?function_?declarations\[(\d+)\]/gi;
const ABOUT_SCHEMA = /schema|parameters|declaration/i;
/** A fault in the conversation may name a tool too. */
const ABOUT_CALL =
  /\b(?:messages|contents|input)[.[]\d|tool_use\b|tool[ _]call|function[ _]call\b|response_format/i;

/** The tools whose definitions a provider's refusal points at. `before` tools of its own came first in the request. */
export function refusedTools(
  detail: string,
  sent: readonly ToolDefinition[],
  before: number,
): ToolDefinition[] {
  if (ABOUT_SCHEMA.test(detail) && !ABOUT_CALL.test(detail)) {
    const named = sent.filter(({ name }) => naming(name).test(detail));
    if (named.length > 0) return named;
  }
  const indexes = [
    ...[...detail.matchAll(BY_DECLARATION)].map(([, tool = 0, index]) => Number(index) || Number(tool)),
    ...[...detail.matchAll(BY_INDEX)].map(([, index]) => Number(index) - before),
  ];
  return sent.filter((_, index) => indexes.includes(index));
}

/** Only beside a word such as "function", since a property or a keyword may have the name of a tool. */
function naming(name: string): RegExp {
  const quoted = `[\\\\'"\`]+${name}[\\\\'"\`]+`;
  const bare = `${name}(?= functionDeclaration|:)`;
  return new RegExp(
    `\\b(?:[Ff]unction|[Tt]ool|because)(?: name)?:? (?:${quoted}|${bare})|${quoted} (?:function|tool)`,
  );
}

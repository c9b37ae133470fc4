/** What a model's name tells of it, whichever gateway or cloud has decorated the name. */
export interface ModelName {
  /** In lower case, without a gateway's path or a cloud's prefix: `us.anthropic.claude-opus-5` is `claude-opus-5`. */
  readonly bare: string;
  /** Each is a version, with 4.7 as 407 so that 5.10 sorts after 5.9. It is 0 for a model of another family. */
  readonly claude: number;
  readonly gpt: number;
  readonly gemini: number;
}

/** The version of a name that has none, such as `gemini-flash-latest`. */
export const NEWEST = 9999;

export function readModelName(model: string): ModelName {
  const bare = model
    .toLowerCase()
    .replace(/^.*\//, "")
    .replace(/^([a-z-]+\.)?(anthropic|openai|google)\./, "");
  return {
    bare,
    claude: versionIn(bare, /claude-(?:[a-z]+-)?(\d+)(?:[-.](\d{1,2})(?!\d))?/, /claude-(?!instant|v\d)/),
    // Azure spells 3.5 as 35.
    gpt: versionIn(
      bare.replace(/^gpt-35/, "gpt-3.5"),
      /^(?:chat)?gpt-(\d+)(?:\.(\d+))?/,
      /^gpt-(?!oss).*latest/,
    ),
    gemini: versionIn(bare, /^gemini-(\d+)(?:\.(\d+))?/, /^gemini-/),
  };
}

function versionIn(name: string, numbered: RegExp, unnumbered: RegExp): number {
  const [, major, minor = 0] = numbered.exec(name) ?? [];
  if (major !== undefined) return Number(major) * 100 + Number(minor);
  return unnumbered.test(name) ? NEWEST : 0;
}

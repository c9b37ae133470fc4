import { type ScalarTag, stringify } from "yaml";
import { type ExactJson, Numeral, parseExactJson } from "../../base/exact-json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { yamlToJsonText } from "../../base/yaml-to-json.ts";

const DIGITS: ScalarTag = {
  tag: "tag:yaml.org,2002:float",
  default: true,
  identify: (value) => value instanceof Numeral,
  resolve: (text) => text,
  stringify: ({ value }) => (value as Numeral).text,
};

export function readYaml(text: string, name: string): ExactJson {
  try {
    return parseExactJson(yamlToJsonText(text), name);
  } catch (error) {
    const cause = errorMessage(error)
      .split(/:?\n/, 1)[0]
      ?.replace(/; please use YAML\.parseAllDocuments\(\)/, "");
    throw new UserError(`${name} is not one valid YAML document: ${cause}. Check what it holds.`);
  }
}

/** Text that an older reader would take for something else, such as `no` or `0600`, is quoted. */
export function writeYaml(data: ExactJson): string {
  return stringify(data, {
    customTags: [DIGITS],
    compat: "yaml-1.1",
    lineWidth: 0,
    aliasDuplicateObjects: false,
  });
}

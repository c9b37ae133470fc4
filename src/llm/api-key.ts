import { UserError } from "../base/user-error.ts";
import type { AccessSource, Key } from "./access.ts";
import { hasOwnAuthHeader } from "./headers.ts";
import { type Api, VENDOR_KEY_VARIABLES } from "./providers.ts";

const VARIABLE_NAME = /^[A-Za-z_][A-Za-z0-9_]*$/;
const KEY_TEXT = /^[\x20-\x7e]+$/;

/**
 * The key that `api_key_name` names, which must be set. Without that option it is the first of `variables` that is
 * set, unless the author's headers take its place.
 */
export function findKey(source: AccessSource, api: Api, variables: readonly string[]): Key | undefined {
  const { provider, settings } = source;
  const { apiKeyName } = settings;
  if (!apiKeyName) return hasOwnAuthHeader(settings, api) ? undefined : firstKey(variables, source);
  checkKeyName(provider.name, apiKeyName);
  const key = firstKey([apiKeyName], source);
  if (key) return key;
  throw new UserError(
    `Provider "${provider.name}" needs an API key. Set ${apiKeyName}, or correct llm.api_key_name.`,
  );
}

function firstKey(variables: readonly string[], { read }: AccessSource): Key | undefined {
  for (const variable of variables) {
    const value = read(variable);
    if (value === undefined) continue;
    if (KEY_TEXT.test(value)) return { variable, value };
    throw new UserError(`${variable} holds a line break or another character that no key has. Set it again.`);
  }
  return undefined;
}

function checkKeyName(provider: string, keyName: string): void {
  if (!VARIABLE_NAME.test(keyName)) {
    throw new UserError(
      "llm.api_key_name must be the name of a variable, such as MY_API_KEY, not the key itself.",
    );
  }
  if (provider === "local" && VENDOR_KEY_VARIABLES.includes(keyName)) {
    throw new UserError(
      `Provider "local" is never sent another provider's key, and ${keyName} is one. ` +
        "Keep the server's key in a variable of its own, or use that provider with llm.base_url.",
    );
  }
}

import { UserError } from "../base/user-error.ts";
import { refuseNul } from "./expand.ts";

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** For the name of an HTTP or mail header, and for an HTTP method. */
export function checkToken(text: string, field: string): string {
  if (TOKEN.test(text)) return text;
  throw new UserError(
    `${field} cannot be ${JSON.stringify(text.slice(0, 80))}. Give one word of letters, digits and "-".`,
  );
}

/** For an HTTP or mail header, which a line break would end. The message leaves out the value, which may be a token. */
export function checkHeaderValue(text: string, field: string): string {
  refuseNul(text, field);
  if (!/[^\P{Cc}\t\u0080-\u009f]/u.test(text)) return text;
  const fault = /[\r\n]/.test(text) ? "a line break" : "a control character";
  throw new UserError(
    `${field} contains ${fault}, which a header cannot hold. Remove it, or send the text in the body.`,
  );
}

/** The token in the value of an `Authorization` header. One that an operator chose may hold spaces. */
export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer +(\S.*)$/i.exec(authorization?.trimEnd() ?? "")?.[1];
}

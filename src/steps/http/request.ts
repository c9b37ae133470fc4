import { extname } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { UserError } from "../../base/user-error.ts";
import { checkHeaderValue, checkToken } from "../../values/header.ts";
import {
  type BodyPart,
  encodeFields,
  expandBody,
  expandUrl,
  FORM_TYPE,
  isForm,
  multipart,
} from "../../values/http.ts";
import type { Scope } from "../../values/scope.ts";
import { sizeOfInput } from "../file/disk.ts";
import type { Options } from "../options.ts";

export interface HttpRequest {
  readonly method: string;
  /** Without user information, and not normalised, so that a secret in it can still be masked. */
  readonly url: string;
  /** By lower-case name. */
  readonly headers: ReadonlyMap<string, string>;
  readonly body?: readonly BodyPart[];
}

/** Servers that check an upload's type mostly want one of these. */
const FILE_TYPES: Readonly<Record<string, string>> = {
  ".csv": "text/csv",
  ".gif": "image/gif",
  ".html": "text/html",
  ".jpeg": "image/jpeg",
  ".jpg": "image/jpeg",
  ".json": "application/json",
  ".pdf": "application/pdf",
  ".png": "image/png",
  ".txt": "text/plain",
  ".xml": "application/xml",
  ".zip": "application/zip",
};

/** The request that the options of `http.request` or `wait.http` describe. */
export function readRequest(options: Options, scope: Scope): HttpRequest {
  const method = checkToken(options.text("method") ?? "GET", options.name("method")).toUpperCase();
  const url = expandUrl(String(options.written.url), options.entries("query"), scope, options.name("url"));
  const headers = new Map([["user-agent", "dagwright"]]);
  const { username, password } = new URL(url);
  if (username || password) {
    const login = Buffer.from(`${percentDecode(username)}:${percentDecode(password)}`);
    headers.set("authorization", `Basic ${login.toString("base64")}`);
  }
  for (const [name, text] of options.entries("headers")) {
    checkToken(name, "A header's name");
    headers.set(name.toLowerCase(), checkHeaderValue(text, options.name(`headers.${name}`)));
  }
  // These describe the body as it is sent, which only the client knows.
  for (const name of ["content-length", "transfer-encoding"]) headers.delete(name);
  const body = readBody(options, headers.get("content-type"), scope);
  if (body) headers.set("content-type", body.type);
  return { method, url: url.replace(/^(\w+:\/\/)[^/\\?#]*@/, "$1"), headers, body: body?.parts };
}

function readBody(
  options: Options,
  declared: string | undefined,
  scope: Scope,
): { type: string; parts: BodyPart[] } | undefined {
  const fields = options.entries("form");
  const files = options.block("files");
  const uploads = Object.keys(files.written).map((name) => {
    const path = files.path(name) ?? "";
    const type = FILE_TYPES[extname(path).toLowerCase()] ?? "application/octet-stream";
    return { name, path, type, size: sizeOfInput(path, files.name(name)) };
  });
  const hasForm = fields.length + uploads.length > 0;
  if (options.has("body")) {
    if (hasForm)
      throw new UserError('A request has one body. Give "body", or "form" and "files", but not both.');
    const { text, type } = expandBody(options.written.body ?? "", declared, scope, options.name("body"));
    return text === "" ? undefined : { type, parts: [Buffer.from(text)] };
  }
  if (!hasForm) return undefined;
  if (uploads.length > 0 || !isForm(declared)) return multipart(fields, uploads);
  return { type: declared ?? FORM_TYPE, parts: [Buffer.from(encodeFields(fields))] };
}

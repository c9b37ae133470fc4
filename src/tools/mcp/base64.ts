import { isJsonObject, type Json, type JsonObject, tryParseJson } from "../../base/json.ts";

/** Shorter base64 that nothing labels as a file is more likely a key, a hash or an id. */
const SHORTEST_UNLABELLED = 1024;
const SHORTEST_LABELLED = 16;

/** Encoders break lines at one of these widths. */
const FULL_LINES = [76, 64, 60].map((width) => `(?:[A-Za-z0-9+/]{${width}}\\r?\\n){2,}`).join("|");
const RUN = `(?:${FULL_LINES})[A-Za-z0-9+/]*={0,2}|[\\w+/-]+={0,2}`;
/** A link or a JSON Web Token is of use only whole, so it is matched as one piece, and kept. */
const LINK_OR_TOKEN = "https?://[^\\s\"'<>),]+|eyJ[\\w-]+\\.[\\w-]+\\.[\\w-]+";
const PIECE = new RegExp(
  `${LINK_OR_TOKEN}|data:([\\w.+/-]*)(?:;[\\w-]+=[\\w.-]+)*;base64,(${RUN})|${RUN}`,
  "g",
);
/** Base64 uses `+/` or else `-_`, where a path may mix them. */
const ONE_ALPHABET = /^(?:[A-Za-z0-9+/\r\n]+|[\w\r\n-]+)={0,2}\s*$/;
const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/g;
/** How PNG, JPEG, GIF, PDF, ZIP and RIFF (WebP, WAV) files begin. */
const FILE_START = /^(?:iVBORw0KGgo|\/9j\/|R0lGOD|JVBERi0|UEsDB|UklGR).{32}/;
/** The model has to send such a value back, however long it is. */
const AFTER_HANDLE_NAME = /(?:cursor|token|signature)["'\s:=]{1,8}$/i;

export function describeBinary(what: string, base64: string): string {
  return `[${what}, ${Buffer.byteLength(base64.replace(/\s/g, ""), "base64")} bytes, not shown]`;
}

/** Text with each piece of base64 described in its place. JSON stays JSON, with its numbers as they were spelled. */
export function withoutBase64(text: string, known: ReadonlySet<string>, before = ""): string {
  const json = /^\s*["[{]/.test(text) ? tryParseJson(text) : undefined;
  if (json === undefined) return inPlainText(text, known, before);
  const labelled = new Set(known);
  addLabelled(json, labelled);
  return text.replace(JSON_STRING, (token: string, at: number) => {
    if (token.length < SHORTEST_LABELLED) return token;
    const content = JSON.parse(token) as string;
    const shown = labelled.has(content)
      ? (decodedText(content) ?? describeBinary("base64", content))
      : withoutBase64(content, labelled, leadIn(text, at));
    return shown === content ? token : JSON.stringify(shown);
  });
}

/** GitHub and others send even a text file as base64, and the model has asked to read it. */
function decodedText(base64: string): string | undefined {
  const text = Buffer.from(base64, "base64").toString();
  const isText = !FILE_START.test(base64) && !/\uFFFD|[^\P{Cc}\t\r\n]/u.test(text);
  return isText ? `[decoded from base64]\n${text}` : undefined;
}

function inPlainText(text: string, known: ReadonlySet<string>, before: string): string {
  return text.replace(PIECE, (run: string, type: string, data: string | undefined, at: number) => {
    if (data !== undefined) return describeBinary(type || "base64", data);
    if (run.length < SHORTEST_LABELLED || /[:.]/.test(run)) return run;
    const isBinary =
      known.has(run) ||
      FILE_START.test(run) ||
      (looksEncoded(run) && !AFTER_HANDLE_NAME.test(at === 0 ? before : leadIn(text, at)));
    return isBinary ? describeBinary("base64", run) : run;
  });
}

function leadIn(text: string, at: number): string {
  return text.slice(Math.max(0, at - 20), at);
}

/** Hex, digits, a ruler and a repeated letter have one case at most. A sequence of DNA or protein may have both, but no digit. */
function looksEncoded(run: string): boolean {
  if (run.length < SHORTEST_UNLABELLED) return false;
  return /\w=+$/.test(run.slice(-3)) || (/[a-z]/.test(run) && /[A-Z]/.test(run) && /\d/.test(run));
}

/** Adds the strings that their own name, or a member beside them, declares to be base64. */
function addLabelled(value: Json, found: Set<string>): void {
  if (typeof value !== "object" || value === null) return;
  const holdsFile = isJsonObject(value) && declaresFile(value);
  for (const [name, member] of Object.entries(value)) {
    const isLabelled =
      /base64|b64|^blob$/i.test(name) || (holdsFile && /^(?:data|content|body|bytes)$/.test(name));
    if (typeof member !== "string") addLabelled(member, found);
    else if (isLabelled && ONE_ALPHABET.test(member) && /[^\da-f]/.test(member)) found.add(member);
  }
}

function declaresFile(object: JsonObject): boolean {
  return Object.entries(object).some(
    ([name, member]) =>
      typeof member === "string" &&
      /(?:type|encoding)$/i.test(name) &&
      /^(?:base64$|(?:image|audio|video|font)\/|application\/(?:octet-stream|pdf|zip|gzip))/i.test(member),
  );
}

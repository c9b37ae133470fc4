import { createReadStream, readFileSync } from "node:fs";
import { errorCode, UserError } from "./user-error.ts";

export interface DecodedText {
  /** With no byte-order mark, and LF line ends. */
  readonly text: string;
  /** Set when the encoding was a guess. */
  readonly warning?: string;
}

export interface TextStream {
  /** Set when the encoding was a guess. */
  readonly warning?: string;
  /** Reads the file from its start, with no byte-order mark and its line ends as they are. */
  chunks(): AsyncGenerator<string>;
}

interface EncodingChoice {
  /** A label such as `windows-1250`. By default the file's bytes tell. */
  readonly encoding?: string;
  /** How messages refer to the option that sets it. */
  readonly option: string;
}

const SAMPLE_BYTES = 4096;
/** What Windows-1252 has at 0x80 to 0x9F. Some Node versions decode that label as Latin-1, which lacks them. */
const WINDOWS_1252_EXTRAS = "€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008DŽ\u008F\u0090‘’“”•–—˜™š›œ\u009DžŸ";
/** The first bytes of zip (and so xlsx), xls, gzip and UTF-32. */
const OTHER_FORMATS = /^(?:504b0304|d0cf11e0|1f8b|fffe0000|0000feff)/;
/** Read as Windows-1252, other code pages show as runs of accents, unused bytes, or signs within words. */
const NOT_WESTERN = /[^\p{ASCII}\s]{4}|[\x80-\x9f]|\p{L}[¹³¾¼½¯±£¥¦¿¡¶ƒ‚„†‡‰ˆ˜‹¤¨¬¸÷]\p{L}|[£¥¯]\p{Ll}/u;

export function readTextFile(path: string): DecodedText {
  return decodeText(readFileSync(path));
}

/** Reads text as editors on any system save it. */
export function decodeText(bytes: Uint8Array): DecodedText {
  const utf16 = utf16Order(bytes);
  if (utf16 !== undefined) return { text: withLineFeeds(new TextDecoder(utf16).decode(bytes)) };
  try {
    return { text: withLineFeeds(new TextDecoder("utf-8", { fatal: true }).decode(bytes)) };
  } catch {
    const { name, text } = decodeDamagedUtf8(bytes) ?? decodeCodePage(bytes);
    return {
      text: withLineFeeds(text),
      warning: `The file is not valid UTF-8, so it was read as ${name}. If letters look wrong, save it as UTF-8.`,
    };
  }
}

/** Without a mark, UTF-16 shows in the zero bytes of its ASCII characters, which all fall on one side. */
function utf16Order(bytes: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  const oddExcess = sample.reduce(
    (sum, byte, index) => (byte === 0 ? sum + (index % 2 === 1 ? 1 : -1) : sum),
    0,
  );
  if (Math.abs(oddExcess) <= sample.length / 16) return undefined;
  return oddExcess > 0 ? "utf-16le" : "utf-16be";
}

/** Reading a whole UTF-8 file as a code page for one stray byte would spoil all its other accents. */
function decodeDamagedUtf8(bytes: Uint8Array): { name: string; text: string } | undefined {
  const text = new TextDecoder().decode(bytes);
  const beyondAscii = text.replace(/\p{ASCII}+/gu, "");
  const intact = beyondAscii.replaceAll("\uFFFD", "").length;
  const hasMark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return hasMark || intact > beyondAscii.length / 2
    ? { name: "UTF-8 with \uFFFD for each bad byte", text }
    : undefined;
}

function decodeCodePage(bytes: Uint8Array): { name: string; text: string } {
  const latin1 = Buffer.from(bytes).toString("latin1");
  // Western text has an accent here and there; whole words of high bytes are another script.
  const highBytes = latin1.replace(/[^\x80-\xff]+/g, "").length;
  const inWholeWords = (latin1.match(/[\xc0-\xff]{4,}/g) ?? []).join("").length;
  if (inWholeWords > highBytes / 2)
    return { name: "Windows-1251", text: new TextDecoder("windows-1251").decode(bytes) };
  return { name: "Windows-1252", text: decodeWindows1252(bytes) };
}

function decodeWindows1252(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString("latin1")
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252_EXTRAS.charAt(char.charCodeAt(0) - 0x80));
}

function withLineFeeds(text: string): string {
  return text.replaceAll("\r\n", "\n");
}

/**
 * `decodeText` for data files of any size. It is stricter, since what it reads is stored: it guesses no code page
 * but the Western one, and refuses a damaged byte.
 */
export async function openTextStream(
  path: string,
  choice: EncodingChoice,
  signal?: AbortSignal,
): Promise<TextStream> {
  const { encoding, option } = choice;
  const read = (label: string) => () => decodeFile(path, label, option, signal);
  const head = await firstBytes(path);
  const hasMark = head.subarray(0, 3).equals(Buffer.from("\uFEFF"));
  const marked = hasMark ? "utf-8" : utf16Order(head);
  if (OTHER_FORMATS.test(head.toString("hex", 0, 4))) {
    throw new UserError(`${path} is a workbook, an archive or UTF-32 text. Save or unpack it as UTF-8 text.`);
  }
  if (marked ?? encoding) return { chunks: read(marked ?? canonical(encoding ?? "", option)) };
  const damage = await firstDamage(read("utf-8")());
  if (!damage) return { chunks: read("utf-8") };
  for await (const bytes of createReadStream(path, { signal })) {
    if (decodeDamagedUtf8(bytes) || NOT_WESTERN.test(decodeWindows1252(bytes))) throw damage;
  }
  return {
    chunks: read("windows-1252"),
    warning: `${path} is not UTF-8, so it was read as Windows-1252. If it has another code page, set ${option}.`,
  };
}

async function firstBytes(path: string): Promise<Buffer> {
  for await (const bytes of createReadStream(path, { end: 4095 })) return bytes;
  return Buffer.alloc(0);
}

function canonical(label: string, option: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new UserError(
      `${option} is "${label}", which is not a known encoding. Use one like utf-8, windows-1250 or shift_jis.`,
    );
  }
}

async function firstDamage(chunks: AsyncIterable<string>): Promise<UserError | undefined> {
  try {
    for await (const _ of chunks);
    return undefined;
  } catch (error) {
    if (error instanceof UserError) return error;
    throw error;
  }
}

async function* decodeFile(
  path: string,
  label: string,
  option: string,
  signal?: AbortSignal,
): AsyncGenerator<string> {
  const decoder = new TextDecoder(label, { fatal: true });
  try {
    for await (const bytes of createReadStream(path, { signal })) {
      yield label === "windows-1252" ? decodeWindows1252(bytes) : decoder.decode(bytes, { stream: true });
    }
    yield decoder.decode();
  } catch (error) {
    if (errorCode(error) !== "ERR_ENCODING_INVALID_ENCODED_DATA") throw error;
    throw new UserError(
      `Line ${await damagedLine(path, label)} of ${path} is not valid ${label.toUpperCase()}. ` +
        `Save the file as UTF-8, or set ${option} to its code page, such as windows-1250, windows-1251 or shift_jis.`,
    );
  }
}

async function damagedLine(path: string, label: string): Promise<number> {
  const decoder = new TextDecoder(label);
  let line = 1;
  for await (const bytes of createReadStream(path)) {
    const [intact = "", ...rest] = decoder.decode(bytes, { stream: true }).split("\uFFFD");
    line += intact.split("\n").length - 1;
    if (rest.length > 0) break;
  }
  return line;
}

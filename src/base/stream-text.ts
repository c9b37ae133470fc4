import { createReadStream } from "node:fs";
import { decodeDamagedUtf8, decodeWindows1252, utf16Order } from "./decode-text.ts";
import { errorCode, UserError } from "./user-error.ts";

export interface TextStream {
  /** Set when the encoding was a guess. */
  readonly warning?: string;
  /** Reads the file from its start, with no byte-order mark and its line ends as they are. */
  chunks(): AsyncGenerator<string>;
}

export interface EncodingChoice {
  /** A label such as `windows-1250`. By default the file's bytes tell. */
  readonly encoding?: string;
  /** How messages refer to the option that sets it. */
  readonly option: string;
}

/** The first bytes of zip (and so xlsx), xls, gzip and UTF-32. */
const OTHER_FORMATS = /^(?:504b0304|d0cf11e0|1f8b|fffe0000|0000feff)/;
/** Read as Windows-1252, other code pages show as runs of accents, unused bytes, or signs within words. */
const NOT_WESTERN = /[^\p{ASCII}\s]{4}|[\x80-\x9f]|\p{L}[¹³¾¼½¯±£¥¦¿¡¶ƒ‚„†‡‰ˆ˜‹¤¨¬¸÷]\p{L}|[£¥¯]\p{Ll}/u;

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

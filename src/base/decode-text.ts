import { readFileSync } from "node:fs";

export interface DecodedText {
  /** With no byte-order mark, and LF line ends. */
  readonly text: string;
  /** Set when the encoding was a guess. */
  readonly warning?: string;
}

const SAMPLE_BYTES = 4096;
/** What Windows-1252 has at 0x80 to 0x9F. Some Node versions decode that label as Latin-1, which lacks them. */
const WINDOWS_1252_EXTRAS = "€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008DŽ\u008F\u0090‘’“”•–—˜™š›œ\u009DžŸ";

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
export function utf16Order(bytes: Uint8Array): "utf-16le" | "utf-16be" | undefined {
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
export function decodeDamagedUtf8(bytes: Uint8Array): { name: string; text: string } | undefined {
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

export function decodeWindows1252(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString("latin1")
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252_EXTRAS.charAt(char.charCodeAt(0) - 0x80));
}

function withLineFeeds(text: string): string {
  return text.replaceAll("\r\n", "\n");
}

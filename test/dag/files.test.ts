import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { decodeText } from "../../src/base/decode-text.ts";
import { type LoadResult, loadDagFile } from "../../src/dag/load.ts";
import { OPTIONS } from "./helpers.ts";

const TEXT = "description: Café\nsteps:\n  - script: |\n      echo a\n      echo b\n";
const folder = mkdtempSync(join(tmpdir(), "dagwright été "));
afterAll(() => rmSync(folder, { recursive: true }));

function load(bytes: Uint8Array | string): LoadResult {
  const path = join(folder, "mon flux.yaml");
  writeFileSync(path, bytes);
  return loadDagFile(path, OPTIONS);
}

test.each([
  ["a byte-order mark", Buffer.from(`\uFEFF${TEXT}`)],
  ["CRLF", Buffer.from(TEXT.replaceAll("\n", "\r\n"))],
  ["UTF-16 with a mark", Buffer.from(`\uFEFF${TEXT}`, "utf16le")],
  ["big-endian UTF-16 with a mark", Buffer.from(`\uFEFF${TEXT}`, "utf16le").swap16()],
  ["UTF-16 with no mark", Buffer.from(TEXT, "utf16le")],
  ["big-endian UTF-16 with no mark", Buffer.from(TEXT, "utf16le").swap16()],
])("a file with %s loads like a clean one", (_form, bytes) => {
  const clean = load(TEXT);
  expect(clean.file?.dags[0]).toMatchObject({ name: "mon flux", description: "Café" });
  expect(load(bytes)).toEqual(clean);
});

test("a Windows code page loads, with a warning that names it", () => {
  const { file, diagnostics } = load(Buffer.from(TEXT.replace("é", "é \x80"), "latin1"));
  expect(file?.dags[0].description).toBe("Café €");
  expect(diagnostics).toMatchObject([
    { severity: "warning", message: expect.stringContaining("Windows-1252"), column: 17 },
  ]);
});

test("one stray byte does not spoil the rest of a UTF-8 file", () => {
  const bytes = Buffer.concat([Buffer.from("déjà "), Buffer.from([0x92])]);
  expect(decodeText(bytes)).toEqual({ text: "déjà \uFFFD", warning: expect.stringContaining("bad byte") });
});

test("whole words of high bytes are read as Cyrillic", () => {
  expect(decodeText(Buffer.from("A=\xcf\xf0\xe8\xe2\xe5\xf2", "latin1"))).toEqual({
    text: "A=Привет",
    warning: expect.stringContaining("Windows-1251"),
  });
});

test.each([
  [join(folder, "absent.yaml"), "does not exist"],
  [folder, "is a folder"],
])("a path that cannot be read is a diagnostic", (path, words) => {
  expect(loadDagFile(path, OPTIONS)).toEqual({
    diagnostics: [expect.objectContaining({ file: path, message: expect.stringContaining(words) })],
  });
});

import fc from "fast-check";
import { expect, test } from "vitest";
import { memoryFile, readChunk } from "../../src/history/log-reader.ts";

test("ranges cut anywhere, and a log read as it grows, add up to its text", async () => {
  const text = fc.string({ unit: fc.constantFrom("a", "\n", "é", "€", "😀"), maxLength: 30 });
  const property = fc.asyncProperty(text, fc.integer({ min: 4, max: 9 }), async (whole, limit) => {
    const bytes = Buffer.from(whole);
    let [ranges, grown, position] = ["", "", 0];
    for (let from = 0; from < bytes.length; from += limit)
      ranges += (await readChunk(memoryFile("log", bytes), from, limit, false)).text;
    for (let size = 0; size <= bytes.length; size++) {
      const chunk = await readChunk(memoryFile("log", bytes.subarray(0, size)), position, limit, true);
      [grown, position] = [grown + chunk.text, chunk.to];
    }
    expect([ranges, grown]).toEqual([whole, whole]);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a log that is not text is still read to its end, in pieces of about the limit", async () => {
  const file = memoryFile("log", Buffer.alloc(100, 0x80));
  const ends: number[] = [];
  for (let from = 0; from < 100; from = ends.at(-1) ?? 100)
    ends.push((await readChunk(file, from, 40, false)).to);
  expect(ends).toEqual([43, 86, 100]);
});

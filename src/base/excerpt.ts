/** Text of at most `limit` bytes: all of it, or its start and its end around what `gap` says of the bytes left out. */
export function keepEnds(text: string, limit: number, gap: (omitted: number) => string): string {
  const bytes = Buffer.from(text);
  if (bytes.length <= limit) return text;
  const half = Math.max(0, Math.floor((limit - Buffer.byteLength(gap(bytes.length))) / 2));
  const isInsideCharacter = (at: number): boolean => ((bytes[at] ?? 0) & 0xc0) === 0x80;
  let [head, tail] = [half, bytes.length - half];
  while (isInsideCharacter(head)) head--;
  while (isInsideCharacter(tail)) tail++;
  return bytes.toString("utf8", 0, head) + gap(tail - head) + bytes.toString("utf8", tail);
}

import { UserError } from "../base/user-error.ts";
import type { RunFile } from "../history/run-files.ts";
import { HttpRefusal } from "./route.ts";

/** Whatever a step wrote is only ever bytes to be saved, so an HTML or SVG artifact cannot run in our origin. */
export async function download(file: RunFile, range: string | undefined): Promise<Response> {
  const size = await file.size();
  const part = rangeIn(range, size);
  const { start, end } = part ?? { start: 0, end: size };
  return new Response(ReadableStream.from(exactly(file, start, end)), {
    status: part ? 206 : 200,
    headers: {
      "content-type": "application/octet-stream",
      "content-disposition": attachment(file.name),
      "content-length": String(end - start),
      "accept-ranges": "bytes",
      ...(part && { "content-range": `bytes ${start}-${end - 1}/${size}` }),
    },
  });
}

/** One range is served. Several, or one that is malformed, are ignored, as HTTP allows. */
function rangeIn(header: string | undefined, size: number): { start: number; end: number } | undefined {
  const [, first = "", last = ""] = /^bytes=(\d*)-(\d*)$/.exec(header ?? "") ?? [];
  if (first + last === "" || (last !== "" && Number(first) > Number(last))) return undefined;
  const start = first === "" ? Math.max(0, size - Number(last)) : Number(first);
  if (start < size)
    return { start, end: first === "" || last === "" ? size : Math.min(size, Number(last) + 1) };
  throw new HttpRefusal(416, `The file has ${size} bytes. Ask for a range within it.`, {
    "content-range": `bytes */${size}`,
  });
}

/** Breaking off tells the client that the file shrank. It would otherwise wait for the rest. */
async function* exactly(file: RunFile, start: number, end: number): AsyncGenerator<Buffer> {
  let position = start;
  for await (const chunk of file.read({ start, end })) {
    position += chunk.length;
    yield chunk;
  }
  if (position < end) throw new UserError("A file became shorter while it was being downloaded.");
}

function attachment(name: string): string {
  // Controls, and the marks that turn text round to disguise an extension.
  const visible = name.replace(/[\p{C}/\\]/gu, "_");
  const encoded = encodeURIComponent(visible).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  );
  return `attachment; filename="${visible.replace(/[^\w. -]/g, "_")}"; filename*=UTF-8''${encoded}`;
}

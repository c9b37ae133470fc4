import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { extname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { NotFoundError } from "../base/user-error.ts";

/** The built code lies directly in dist/. */
const FOLDER = fileURLToPath(new URL("./web", import.meta.url));

const PAGE_POLICY = [
  "default-src 'none'",
  ...["script-src", "style-src", "connect-src", "font-src", "form-action"].map((name) => `${name} 'self'`),
  "img-src 'self' blob:",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

const TYPES = new Map([
  [".html", "text/html; charset=utf-8"],
  [".js", "text/javascript; charset=utf-8"],
  [".css", "text/css; charset=utf-8"],
  [".txt", "text/plain; charset=utf-8"],
  [".svg", "image/svg+xml"],
  [".png", "image/png"],
  [".woff2", "font/woff2"],
]);

interface Asset {
  readonly bytes: Buffer;
  readonly type: string;
  readonly etag: string;
}

/** The built pages, which hold no data. They are read once, so a request's path is only ever a key. */
export class Pages {
  readonly #assets = new Map<string, Asset>();

  static async load(): Promise<Pages> {
    const pages = new Pages();
    for (const entry of await readdir(FOLDER, { recursive: true, withFileTypes: true }).catch(() => [])) {
      if (!entry.isFile()) continue;
      const path = join(entry.parentPath, entry.name);
      const bytes = await readFile(path);
      const etag = `"${createHash("sha256").update(bytes).digest("base64url")}"`;
      const type = TYPES.get(extname(path)) ?? "application/octet-stream";
      pages.#assets.set(`/${relative(FOLDER, path).replaceAll(sep, "/")}`, { bytes, type, etag });
    }
    return pages;
  }

  /** Every URL that is no asset's is a view of the one page. */
  respond(path: string, knownEtag: string | undefined): Response {
    const asset = this.#assets.get(path.startsWith("/assets/") ? path : "/index.html");
    if (!asset) {
      const isBuilt = this.#assets.size > 0;
      throw new NotFoundError(
        isBuilt ? "There is no such file. Reload the page." : 'The pages are missing. Run "npm run build".',
      );
    }
    const { bytes, type, etag } = asset;
    const headers = {
      etag,
      "content-type": type,
      "cache-control": "no-cache",
      "content-security-policy": PAGE_POLICY,
    };
    return knownEtag === etag
      ? new Response(null, { status: 304, headers })
      : new Response(bytes, { headers });
  }
}

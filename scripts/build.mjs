import { execFileSync } from "node:child_process";
import { copyFile, readdir, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";

// dist/ is flat, so any chunk finds `src/**/x.worker.ts` at `new URL("./x.worker.js", import.meta.url)`.
const workers = (await readdir("src", { recursive: true }))
  .filter((path) => path.endsWith(".worker.ts"))
  .map((path) => ({ in: join("src", path), out: basename(path, ".ts") }));

await rm("dist", { recursive: true, force: true });
await build({
  entryPoints: [{ in: "src/api/index.ts", out: "index" }, ...workers],
  outdir: "dist",
  bundle: true,
  // Each dynamic import becomes a chunk, so a run loads only the SDKs and step types that it uses.
  splitting: true,
  packages: "external",
  format: "esm",
  platform: "node",
  target: "node20.19",
  logLevel: "warning",
});
await import("./build-command.mjs");
await import("./build-web.mjs");
// That file holds only declarations and imports nothing, so it needs no compiling.
await copyFile("src/api/types.ts", "dist/index.d.ts");
await writeFile("dist/workflow.schema.json", execFileSync(process.execPath, ["dist/cli.js", "schema"]));

import { readCached, writeCached } from "./cache.ts";

const { readFileSync } = process.getBuiltinModule("node:fs");
const { basename, join } = process.getBuiltinModule("node:path");
const { Script } = process.getBuiltinModule("node:vm");
const { crc32 } = process.getBuiltinModule("node:zlib");

/** Before the code is its generation: how many runs have added to it. */
const CODE_AT = 4;

const saves: (() => void)[] = [];
process.once("exit", (code) => {
  // A run that failed may have stopped short of what others need, or named no real command.
  if (code === 0) for (const save of saves) save();
});

/**
 * Gives the value of an ASCII script, which starts from the code that V8 compiled for it in earlier runs.
 * Each `use` of a script has a cache of its own, since reading code that will not run takes time too.
 */
export function runScript(filename: string, use: string, cacheFolder: string | undefined): unknown {
  const source = readFileSync(filename);
  const path = cacheFolder && join(cacheFolder, cacheName(filename, use));
  const kept = path ? readCached(path, source) : undefined;
  const script = new Script(source.toString("latin1"), { filename, cachedData: kept?.subarray(CODE_AT) });
  const generation = kept && !script.cachedDataRejected ? kept.readUInt32LE(0) : 0;
  // V8 compiles a function when it is first called, so the cache holds only what has run. Later runs add theirs,
  // ever more rarely: it comes to fit the work that is done, and hardly any run pays for writing it.
  if (path && Math.random() * generation < 1) {
    const compile = (): Buffer => {
      const content = Buffer.concat([Buffer.alloc(CODE_AT), script.createCachedData()]);
      content.writeUInt32LE(generation + 1, 0);
      return content;
    };
    saves.push(() => writeCached(path, source, compile));
  }
  return script.runInThisContext();
}

/** V8 refuses code of another version or other flags. Names differ so that those do not evict each other. */
function cacheName(filename: string, use: string): string {
  const options = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(" ") ?? [])];
  const flags = options.filter((option) => /^--[\w-]+(=\d+)?$/.test(option));
  const setting = crc32([filename, use, process.version, process.arch, ...flags].join(" "));
  return `${basename(filename, ".js")}-${setting.toString(16)}`;
}

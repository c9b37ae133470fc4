#!/usr/bin/env node
import { cacheFolder } from "./cache.ts";
import { runScript } from "./run-script.ts";

/** Set by the build: the script in dist/command/ that holds each bundled import. */
declare const BUNDLED: Readonly<Record<string, string>>;

type Loaders = Readonly<Record<string, () => unknown>>;

// Importing a built-in module would also load every part of it that Node otherwise puts off.
const { createRequire } = process.getBuiltinModule("node:module");
const { fileURLToPath } = process.getBuiltinModule("node:url");

const requireInstalled = createRequire(import.meta.url);
const cache = cacheFolder(fileURLToPath(new URL(".", import.meta.url)), process.env);
const scripts = new Map<string, unknown>();

/** A script is one function, which is given everything that depends on where and how it was loaded. */
function load(name: string, use = ""): unknown {
  if (!scripts.has(name)) {
    const file = fileURLToPath(new URL(`command/${name}.js`, import.meta.url));
    const script = runScript(file, use, cache) as (...given: unknown[]) => unknown;
    // V8 does not restore what `import()` needs from its cache, so scripts import through this module.
    scripts.set(
      name,
      script(requirePackage, (specifier: string) => import(specifier), import.meta.url),
    );
  }
  return scripts.get(name);
}

function requirePackage(specifier: string): unknown {
  const name = BUNDLED[specifier];
  return name === undefined ? requireInstalled(specifier) : (load(name) as Loaders)[specifier]?.();
}

const [, , command = ""] = process.argv;
await load("main", command.startsWith("-") ? "" : command);

// Builds dist/cli.js and the scripts that it runs from dist/command/. These are plain scripts rather than
// modules, because only for a script does Node 20 let us keep the code that V8 has compiled.
import { chmod, mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { isBuiltin } from "node:module";
import { join } from "node:path";
import { build } from "esbuild";

/**
 * Imports that get a script, one for each package. Only pure JavaScript that reads no file of its own can be
 * listed. Any other import is loaded from node_modules as usual.
 */
const BUNDLED = [
  "@anthropic-ai/sdk",
  "@google/genai",
  "@modelcontextprotocol/client",
  "@modelcontextprotocol/server",
  "@modelcontextprotocol/server/stdio",
  "@pydantic/genai-prices",
  "ajv",
  "ajv/dist/2020.js",
  "commander",
  "croner",
  "fastest-levenshtein",
  "log-update",
  "openai",
  "picomatch",
  "re2js",
  "string-width",
  "unbash",
  "undici",
  "wrap-ansi",
  "yaml",
];

/** CommonJS packages that cannot be bundled, and load sooner by `require` than by `import`. */
const REQUIRED = ["@photostructure/sqlite", "dockerode", "ssh2"];

/** A package that would otherwise bring a second copy of another goes in that one's script. */
const SHARED = { "wrap-ansi": "string-width" };

const FOLDER = "dist/command";
const COMMON = { bundle: true, platform: "node", target: "node20.19", logLevel: "warning" };

const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];
const scriptOf = (specifier) => SHARED[specifier] ?? packageOf(specifier).replace("@", "").replace("/", "-");

/** Names each export, so that the bundler keeps only those in use and nothing is copied at the start. */
function builtinModule(specifier) {
  const exported = Object.keys(process.getBuiltinModule(specifier))
    .filter((name) => name !== "default")
    .map(
      (name) => `const $${name} = /* @__PURE__ */ (() => builtin.${name})(); export { $${name} as ${name} };`,
    );
  return `const builtin = require(${JSON.stringify(specifier)}); export default builtin; ${exported.join("\n")}`;
}

/** Puts a module in the place of each import from outside src/, which asks the launcher for it on first use. */
const throughLauncher = {
  name: "through-launcher",
  setup(plugin) {
    const provide = (namespace, contents) =>
      plugin.onLoad({ filter: /./, namespace }, ({ path }) => ({ contents: contents(path) }));

    plugin.onResolve({ filter: /^[^.]/ }, ({ path, namespace, kind }) => {
      if (kind === "entry-point") return undefined;
      if (kind === "require-call") return { path, external: true };
      if (namespace === "file") return { path, namespace: "outside" };
      const [, role, specifier] = /^(\w+):(.*)/.exec(path);
      return { path: specifier, namespace: role };
    });
    provide("outside", (path) => {
      if (isBuiltin(path)) return builtinModule(path);
      const isSync = BUNDLED.includes(path) || REQUIRED.includes(path);
      const from = JSON.stringify(`${isSync ? "required" : "imported"}:${path}`);
      const wait = isSync ? "" : `import ${JSON.stringify(`awaited:${path}`)};`;
      return `${wait} export * from ${from}; export { default } from ${from};`;
    });
    provide("required", (path) => `module.exports = require(${JSON.stringify(path)});`);
    provide(
      "awaited",
      (path) =>
        `imported.set(${JSON.stringify(path)}, await importPackage(${JSON.stringify(path)})); export {};`,
    );
    provide(
      "imported",
      (path) => `module.exports = { __esModule: true, ...imported.get(${JSON.stringify(path)}) };`,
    );
    plugin.onLoad({ filter: /[\\/]require-package\.ts$/ }, () => ({
      contents: "export const requirePackage = (name) => require(name);",
    }));
  },
};

/** Commander loads this module at once, for subcommands in files of their own, of which we have none. */
const lateChildProcess = {
  name: "late-child-process",
  setup(plugin) {
    plugin.onResolve({ filter: /^node:child_process$/, namespace: "file" }, ({ path }) => ({
      path,
      namespace: "late",
    }));
    plugin.onResolve({ filter: /./, namespace: "late" }, ({ path }) => ({ path, external: true }));
    plugin.onLoad({ filter: /./, namespace: "late" }, () => ({
      contents: 'exports.spawn = (...given) => require("node:child_process").spawn(...given);',
    }));
  },
};

/** Gives the files that went into the script. It is all ASCII, which is read several times as fast as UTF-8. */
async function buildScript(name, options) {
  const { outputFiles, metafile } = await build({
    ...COMMON,
    ...options,
    // Without templates, whose raw text must not change, other characters are left only in patterns and comments.
    supported: { "dynamic-import": false, "template-literal": false },
    // Names are kept, so that a stack trace can still be read.
    minifyWhitespace: true,
    lineLimit: 200,
    metafile: true,
    write: false,
  });
  const ascii = outputFiles[0].text.replace(/\\\\|\\?([\x80-\uffff])/g, (match, character) =>
    character ? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}` : match,
  );
  await writeFile(join(FOLDER, `${name}.js`), ascii);
  return Object.keys(metafile.inputs);
}

/** All of src/ that the command uses. A module that is imported dynamically still runs only when it is. */
function buildMain() {
  return buildScript("main", {
    entryPoints: ["src/cli/main.ts"],
    // This format allows top-level await, and the plugin leaves it no import statement.
    format: "esm",
    plugins: [throughLauncher],
    define: { "import.meta.url": "launcherUrl" },
    banner: {
      js: '(async function (require, importPackage, launcherUrl) { "use strict"; const imported = new Map();',
    },
    footer: { js: "})" },
  });
}

function buildPackage(name) {
  const loaders = BUNDLED.filter((specifier) => scriptOf(specifier) === name)
    .map((specifier) => JSON.stringify(specifier))
    .map((specifier) => `${specifier}: () => require(${specifier})`);
  return buildScript(name, {
    stdin: { contents: `module.exports = { ${loaders.join(", ")} };`, resolveDir: "." },
    format: "cjs",
    plugins: name === "commander" ? [lateChildProcess] : [],
    banner: { js: "(function (require) { const module = {};" },
    footer: { js: "return module.exports; })" },
  });
}

async function writeNotices(files) {
  const folders = new Set(files.flatMap((file) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []));
  const notices = [];
  for (const folder of [...folders].sort()) {
    const { name, version, license } = JSON.parse(await readFile(join(folder, "package.json"), "utf8"));
    notices.push(`==== ${name} ${version} (${license}) ====`);
    const names = await readdir(folder);
    const licences = names.filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
    // A package without a licence file gives its terms, if anywhere, in its README.
    for (const file of licences.length > 0 ? licences : names.filter((file) => /^readme/i.test(file)))
      notices.push(await readFile(join(folder, file), "utf8"));
  }
  await writeFile(join(FOLDER, "NOTICES.txt"), notices.join("\n\n"));
}

function buildLauncher() {
  const scripts = Object.fromEntries(BUNDLED.map((specifier) => [specifier, scriptOf(specifier)]));
  return build({
    ...COMMON,
    entryPoints: ["src/cli/launch/cli.ts"],
    outfile: "dist/cli.js",
    format: "esm",
    define: { BUNDLED: JSON.stringify(scripts) },
  });
}

await mkdir(FOLDER, { recursive: true });
await Promise.all([
  buildMain(),
  buildLauncher(),
  Promise.all([...new Set(BUNDLED.map(scriptOf))].map(buildPackage)).then((files) =>
    writeNotices(files.flat()),
  ),
]);
await chmod("dist/cli.js", 0o755);

import { resolve } from "node:path";
import { UserError } from "../base/user-error.ts";
import { isFolder } from "../dag-library/dag-files.ts";
import type { DagLibrary } from "../dag-library/library.ts";
import type { ToolDefinition } from "../llm/model.ts";
import { portableSchema, TOOL_FORMATS, type ToolFormat } from "../llm/tool-formats.ts";
import { gatherTools, type ToolCatalog, toolCatalog } from "../toolset/tool-catalog.ts";
import { filesNamed } from "./context.ts";
import { note, printJson } from "./output.ts";

/** Fewer files than this are parsed in about the time that the cache takes to open. */
const FEWEST_CACHED = 20;

export async function listTools(
  library: DagLibrary,
  path: string | undefined,
  format: ToolFormat,
): Promise<void> {
  const isOneFile = path !== undefined && !isFolder(path);
  const files = filesNamed(library, path);
  const { tools, problems } =
    files.length < FEWEST_CACHED
      ? await toolCatalog(library, files, isOneFile)
      : await cachedCatalog(library, files, resolve(path ?? library.folder));
  for (const problem of problems) note(problem);
  // Properties keep their own names, since whoever reads this list passes the arguments on as they are.
  const printed = tools.flatMap(({ definition: tool }) => {
    try {
      return TOOL_FORMATS[format]({ ...tool, parameters: portableSchema(tool.parameters) });
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      note(`The tool ${tool.name} is left out. ${error.message}`);
      return [];
    }
  });
  printJson(printed);
  process.exitCode = isOneFile && (problems.length > 0 || printed.length < tools.length) ? 1 : 0;
}

async function cachedCatalog(
  library: DagLibrary,
  files: readonly string[],
  folder: string,
): Promise<ToolCatalog<{ definition: ToolDefinition }>> {
  const cache = new (await import("./definition-cache.ts")).DefinitionCache(library, folder);
  const catalog = await gatherTools(files, async function* (path) {
    yield { definition: await cache.definitionOf(path) };
  });
  cache.save();
  return catalog;
}

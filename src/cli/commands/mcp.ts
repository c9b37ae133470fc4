import type { Command } from "commander";
import { UserError } from "../../base/user-error.ts";
import { describeCall, howToAnswer } from "../../tui/questions.ts";
import { settingsOf, withEngine } from "../context.ts";
import { collect, DEFAULT_HOST, nonEmpty, parsePort, takeToken } from "../listen-options.ts";
import { note } from "../output.ts";
import { withControls } from "../run-controls.ts";

const DEFAULT_PORT = 8765;

interface Options {
  readonly include?: string[];
  readonly tag?: string[];
  readonly authoring?: boolean;
  readonly http?: boolean;
  readonly host?: string;
  readonly port?: number;
  readonly allowHost?: string[];
}

export function addMcpCommand(program: Command): void {
  program
    .command("mcp")
    .description("serve DAGs as tools to an MCP client")
    .argument("[path]", "a folder, a file or a DAG name (default: the DAG folder)")
    .option("--include <glob>", "only the tools or files that match; may be repeated", collect)
    .option("--tag <label>", "only the DAGs with this label; may be repeated, and all must match", collect)
    .option("--authoring", "add tools and references for writing DAGs")
    .option("--http", "serve Streamable HTTP with a bearer token, in place of stdio")
    .option("--host <address>", `where --http listens (default: ${DEFAULT_HOST})`, nonEmpty)
    .option("--port <number>", `its port, or 0 for any free one (default: ${DEFAULT_PORT})`, parsePort)
    .option("--allow-host <name>", "another name that clients reach it by; may be repeated", collect)
    .action(serve);
}

async function serve(path: string | undefined, options: Options, command: Command): Promise<void> {
  const { include, tag: tags, authoring = false, host, port, allowHost } = options;
  if (!options.http && (host ?? port ?? allowHost) !== undefined)
    throw new UserError("--host, --port and --allow-host are for HTTP. Add --http, or leave them out.");
  // A line that a library logs on stdout would break the protocol.
  globalThis.console = new console.Console(process.stderr);
  const settings = settingsOf(command);
  const http = options.http
    ? {
        host: host ?? DEFAULT_HOST,
        port: port ?? DEFAULT_PORT,
        allowedHosts: allowHost ?? [],
        token: takeToken(),
      }
    : undefined;
  const setting = {
    settings,
    selection: { path, include, tags },
    authoring,
    http,
    note,
    describeCall,
    howToAnswer,
  };
  const { serveMcp } = await import("../../mcp/serve.ts");
  await withEngine(settings, (engine) =>
    withControls(true, ({ stop, force }) => serveMcp({ ...setting, engine, stop, force })),
  );
}

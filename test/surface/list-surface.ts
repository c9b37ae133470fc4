import { spawn } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import ts from "typescript";
import { createProgram } from "../../src/cli/program.ts";

/** All that a program can be written against in today's build, as one line for each fact. */
export async function listSurface(): Promise<string[]> {
  const workflow = JSON.parse(readFileSync("dist/workflow.schema.json", "utf8"));
  const lines = [
    ...commandLines(createProgram(), "command dagwright"),
    ...routeLines(await openApiDocument()),
    ...typeLines("dist/index.d.ts"),
    ...schemaLines(workflow, "workflow "),
    ...Object.entries(workflow.definitions).flatMap(([name, schema]) =>
      schemaLines(schema, `workflow ${name}`),
    ),
  ];
  return [...new Set(lines)].sort();
}

function commandLines(command, path: string): string[] {
  const takes = ({ required, optional }) => (required ? " <value>" : optional ? " [value]" : "");
  const choices = (of, name: string) => (of.argChoices ?? []).map((choice) => `${name} = ${choice}`);
  return [
    path,
    ...command.aliases().map((alias) => `${path} alias ${alias}`),
    ...command.registeredArguments.flatMap((argument, index) => {
      const name = `${path} argument ${index + 1}`;
      const freedoms = [!argument.required && "is optional", argument.variadic && "repeats"].filter(Boolean);
      return [name, ...freedoms.map((freedom) => `${name} ${freedom}`), ...choices(argument, name)];
    }),
    ...command.options.flatMap((option) => [
      ...[option.short, option.long].filter(Boolean).map((flag) => `${path} ${flag}${takes(option)}`),
      ...choices(option, `${path} ${option.long}`),
    ]),
    ...command.commands.flatMap((each) => commandLines(each, `${path} ${each.name()}`)),
  ];
}

async function openApiDocument() {
  const home = mkdtempSync(join(tmpdir(), "dagwright-surface-"));
  const env = { HOME: home, DAGWRIGHT_TOKEN: "token-for-the-surface" };
  const server = spawn(process.execPath, ["dist/cli.js", "server", "--port", "0", "--dags", home], { env });
  const closed = new Promise((resolve) => server.on("close", resolve));
  try {
    for await (const line of createInterface(server.stderr)) {
      const url = /^Serving .* on (http:\S+)/.exec(line)?.[1];
      const headers = { authorization: `Bearer ${env.DAGWRIGHT_TOKEN}` };
      if (url) return await (await fetch(`${url}/api/v1/openapi.json`, { headers })).json();
    }
    throw new Error("The server ended before it listened.");
  } finally {
    server.kill();
    await closed;
    rmSync(home, { recursive: true });
  }
}

function routeLines({ paths, components }): string[] {
  const bodies = (content = {}, name: string) =>
    Object.entries(content).flatMap(([type, { schema }]) => schemaLines(schema, `${name} ${type} `));
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { parameters = [], requestBody, responses }]) => {
      const route = `route ${method.toUpperCase()} ${path}`;
      return [
        route,
        ...parameters.flatMap((each) => schemaLines(each.schema, `${route} ${each.in} ${each.name}`)),
        ...bodies(requestBody?.content, `${route} takes`),
        ...Object.entries(responses).flatMap(([status, { content }]) =>
          bodies(content, `${route} gives ${status}`),
        ),
      ];
    }),
  );
  const records = Object.entries(components.schemas).flatMap(([name, schema]) =>
    schemaLines(schema, `record ${name}`),
  );
  return [...operations, ...records];
}

/** The keys of a JSON Schema, with the types and values of each. A step's options are listed under its action. */
function schemaLines(schema, path: string): string[] {
  if (typeof schema !== "object" || schema === null) return [];
  const { type = [], enum: values = [], $ref, properties = {}, items, additionalProperties } = schema;
  const branches = ["anyOf", "oneOf", "allOf"].flatMap((keyword) => schema[keyword] ?? []);
  const action = schema.if?.properties?.action;
  const actions = action ? [action.const ?? action.enum ?? []].flat().map((name) => `(${name})`) : [""];
  return [
    ...[type, $ref?.split("/").at(-1) ?? []].flat().map((name) => `${path.trim()}: ${name}`),
    ...values.map((value) => `${path.trim()} = ${value}`),
    ...Object.entries(properties).flatMap(([key, each]) => {
      const lines = schemaLines(each, `${path}.${key}`);
      return lines.length > 0 ? lines : [`${path}.${key}`];
    }),
    ...schemaLines(items, `${path}[]`),
    ...schemaLines(additionalProperties, `${path}.*`),
    ...branches.flatMap((branch) => schemaLines(branch, path)),
    ...actions.flatMap((name) => schemaLines(schema.then, path + name)),
  ];
}

function typeLines(file: string): string[] {
  const source = ts.createSourceFile(file, readFileSync(file, "utf8"), ts.ScriptTarget.Latest, true);
  return source.statements.flatMap((node) => declarationLines(node, `type ${node.name.text}`));
}

/** Members, parameters and the branches of unions each get a line, so that adding one changes no other. */
function declarationLines(node, path: string): string[] {
  if (ts.isUnionTypeNode(node) || ts.isIntersectionTypeNode(node))
    return node.types.flatMap((branch) => declarationLines(branch, path));
  if (ts.isParenthesizedTypeNode(node)) return declarationLines(node.type, path);
  if (ts.isTypeNode(node) && !ts.isTypeLiteralNode(node) && !ts.isFunctionTypeNode(node))
    return [`${path}: ${node.getText().replace(/\s+/g, " ")}`];
  const tag = ts.isTypeLiteralNode(node) && node.members.find(({ name }) => name?.getText() === "type");
  const owner = tag ? `${path}(${tag.type.getText()})` : path;
  const parameters = node.parameters ?? [];
  return [
    ...(node.questionToken ? [`${path} is optional`] : []),
    ...(node.heritageClauses ?? []).map((clause) => `${path} ${clause.getText()}`),
    ...(node.members ?? []).flatMap((member) =>
      declarationLines(member, `${owner}.${member.name?.getText() ?? "(unnamed)"}`),
    ),
    ...parameters.flatMap((parameter, index) =>
      declarationLines(parameter, `${path} parameter ${index + 1}`),
    ),
    ...(node.type ? declarationLines(node.type, node.parameters ? `${path} result` : path) : []),
  ];
}

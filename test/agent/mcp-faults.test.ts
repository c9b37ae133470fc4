import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { agentProject } from "../chat/support.ts";
import { call, DONE, outcomes } from "./support.ts";

interface Message {
  id?: number;
  method: string;
  params: { name: string; arguments: object };
}
type Refusal = readonly [status: number, message: string];

const tool = (name: string) => ({ name, inputSchema: { type: "object" } });

/** A server with sessions, whose tools give back their arguments. `refuse` may answer a call in their place. */
async function sessionServer(
  tools: unknown[],
  refuse: (session: number, tool: string) => Refusal | undefined,
) {
  const seen = { sessions: 0, calls: [] as string[] };
  const server = createServer(async (request, response) => {
    if (request.method !== "POST") return response.writeHead(405).end();
    const { id, method, params } = (await json(request)) as Message;
    const send = (status: number, body: object, headers = {}) =>
      response
        .writeHead(status, { "content-type": "application/json", ...headers })
        .end(JSON.stringify({ jsonrpc: "2.0", id, ...body }));
    if (id === undefined) return response.writeHead(202).end();
    if (method === "initialize") {
      const result = {
        protocolVersion: "2025-06-18",
        capabilities: { tools: {} },
        serverInfo: { name: "s", version: "1" },
      };
      return send(200, { result }, { "mcp-session-id": String(++seen.sessions) });
    }
    if (method === "tools/list") return send(200, { result: { tools } });
    if (method !== "tools/call") return send(200, { error: { code: -32601, message: "Method not found" } });
    seen.calls.push(params.name);
    const refusal = refuse(Number(request.headers["mcp-session-id"]), params.name);
    if (refusal) return send(refusal[0], { error: { code: -32000, message: refusal[1] } });
    const text = JSON.stringify(params.arguments);
    return send(200, { result: { content: [{ type: "text", text }], structuredContent: { result: text } } });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { seen, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/mcp` };
}

test.each<Refusal>([
  [404, ""],
  [400, "Bad Request: No valid session ID provided"],
  [400, "Bad Request: Server not initialized"],
])("overlapping calls share one new session after %i %s", async (...refusal) => {
  const { seen, url } = await sessionServer([tool("echo")], (session) =>
    session === 1 ? refusal : undefined,
  );
  const calls = [1, 2, 3].map((n) => call("echo", { n }));
  const { project } = await agentProject([{ calls }, DONE], [], {
    mcp_servers: { shop: { url, read_only: true } },
  });
  await project.start();
  expect(await outcomes(project)).toEqual([1, 2, 3].map((n) => `succeeded: {"n":${n}}`));
  expect(seen.sessions).toBe(2);
});

test("a call is sent twice at most, and once if it may have run", async () => {
  const refusals: Record<string, Refusal> = {
    lost: [404, "Session not found"],
    crashed: [500, "Session not found"],
    bad: [400, "No such shelf"],
    own: [200, "The browser's session has expired"],
  };
  const names = Object.keys(refusals);
  const { seen, url } = await sessionServer(names.map(tool), (_, name) => refusals[name]);
  const calls = names.map((name) => call(name));
  const { project } = await agentProject([{ calls }, DONE], [], { mcp_servers: { shop: { url } } });
  await project.start();
  expect(seen.calls).toEqual(["lost", ...names]);
  expect(await outcomes(project)).toEqual([
    expect.stringMatching(/^failed: Nothing ran/),
    expect.stringMatching(/^interrupted: .*500/s),
    expect.stringMatching(/^interrupted: .*400/s),
    expect.stringMatching(/^failed: .*browser/),
  ]);
});

test("a faulty tool in the list costs only itself, and the journal keeps each tool's own names", async () => {
  const properties = {
    "page[size]": { type: "integer", minimum: 0, exclusiveMinimum: true, required: true },
    ids: { items: { type: "integer" } },
  };
  const tools = [
    null,
    { name: "listed", inputSchema: { type: "array" } },
    { name: "bare", description: null, outputSchema: 1 },
    { name: "old", inputSchema: { properties, required: null } },
  ];
  const { url } = await sessionServer(tools, () => undefined);
  const calls = [
    call("bare"),
    call("old", { page_size: "2" }),
    call("old", { page_size: 0 }),
    call("old", { page_size: 1, ids: ["9007199254740993"] }),
  ];
  const llm = { provider: "anthropic", mcp_servers: { shop: { url } } };
  const { project } = await agentProject([{ calls }, DONE], [], llm);
  const { stderr, code } = await project.run("start", "main.yaml", "-r", "r");
  expect([code, stderr.match(/is left out/g)?.length]).toEqual([0, 2]);
  expect(await outcomes(project)).toEqual([
    "succeeded: {}",
    'succeeded: {"page[size]":2}',
    expect.stringMatching(/^invalid: .*"page\[size\]" must be > 0/),
    expect.stringMatching(/^invalid: "ids" has more digits/),
  ]);
  const transcript = JSON.stringify(await project.json("transcript", "-r", "r"));
  expect(transcript).toContain(JSON.stringify(properties));
  expect(transcript).not.toContain("page_size");
});

test("a recording from when results were given twice still matches", async () => {
  const { url } = await sessionServer([tool("echo")], () => undefined);
  const { project } = await agentProject([{ calls: [call("echo")] }, DONE], [], {
    mcp_servers: { shop: { url } },
  });
  const { stdout } = await project.run("export", "-r", (await project.start()).runId);
  const twice = stdout.replace('"result": "{}"', `"result": ${JSON.stringify('{}\n{"result":"{}"}')}`);
  expect(twice).not.toBe(stdout);
  project.write("old.json", twice);
  expect((await project.run("replay", "old.json")).code).toBe(0);
});

import { createServer, type RequestListener } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { Agent, type Dispatcher, getGlobalDispatcher, setGlobalDispatcher } from "undici";
import { expect, onTestFinished, test, vi } from "vitest";
import { readToEnd, sendRequest } from "../../src/llm/transport.ts";
import { Project } from "../support/project.ts";
import { needsProgram } from "../support/terminal.ts";
import { ask, LOCAL } from "./support/ask.ts";
import { listening, modelBehind, runChat, trustedCertificate } from "./support/chat-project.ts";

const ADD = "description: Adds\nsteps:\n  - run: echo 5\n    output: SUM\n";
const CALL = { tool_calls: [{ id: "c", type: "function", function: { name: "add", arguments: "{}" } }] };
const WITH_TOOL = { provider: "local", model: "m", stream: false, tools: ["add"], context_window: 9000 };
const TRANSPORTS = { "node:http": {}, fetch: { NODE_OPTIONS: "--require ./preload.cjs" } };

/** Calls a tool and then answers. It meets request number `dropped` with `drop`, and notes each connection. */
async function droppingServer(
  dropped: number,
  drop: (socket: Socket) => void,
  tls?: { key: string; cert: string },
): Promise<[string, Socket[]]> {
  const sockets: Socket[] = [];
  const model: RequestListener = async (request, response) => {
    const hasResult = (await text(request)).includes("tool_call_id");
    if (sockets.push(request.socket) === dropped) return drop(request.socket);
    const choice = { message: hasResult ? { content: "Hello" } : CALL, finish_reason: "stop" };
    response
      .writeHead(200, { "content-type": "application/json" })
      .end(JSON.stringify({ choices: [choice] }));
  };
  return [
    await (tls ? listening(createTlsServer(tls, model), "https") : listening(createServer(model))),
    sockets,
  ];
}

test.each(
  Object.entries(TRANSPORTS).flatMap(([transport, env]) => [
    { transport, env, what: "a kept connection that is closed", dropped: 2, how: "end", isSilent: true },
    { transport, env, what: "a kept connection that is reset", dropped: 2, how: "reset", isSilent: true },
    {
      transport,
      env,
      what: "a kept connection that began to answer",
      dropped: 2,
      how: "half",
      isSilent: false,
    },
    { transport, env, what: "a new connection that is closed", dropped: 1, how: "end", isSilent: false },
  ]),
)("by $transport, $what is resent silently: $isSilent", async ({ env, dropped, how, isSilent }) => {
  const [url, sockets] = await droppingServer(dropped, (socket) =>
    how === "reset" ? socket.resetAndDestroy() : socket.end(how === "half" ? "HTTP/1.1 2" : ""),
  );
  const project = new Project({ "add.yaml": ADD, "preload.cjs": "" }, env);
  const { stdout, stderr } = await runChat(project, { ...WITH_TOOL, base_url: url });
  expect([stdout, sockets.length, sockets[0] === sockets[1]]).toEqual(["Hello\n", 3, dropped === 2]);
  expect(stderr.includes("The connection to"), stderr).toBe(!isSilent);
});

test.for(Object.entries(TRANSPORTS))(
  "by %s, TLS's closing alert is not taken for a reply",
  async ([, env], context) => {
    needsProgram(context, "openssl");
    const project = new Project({ "add.yaml": ADD, "preload.cjs": "" }, env);
    const [url, sockets] = await droppingServer(2, (socket) => socket.end(), trustedCertificate(project));
    const { stdout, stderr } = await runChat(project, { ...WITH_TOOL, base_url: url });
    expect([stdout, sockets.length]).toEqual(["Hello\n", 3]);
    expect(stderr).not.toContain("The connection to");
  },
);

test("a file may allow a silence of more than five minutes, or of more than a timer holds", async () => {
  const { url } = await modelBehind(undefined, { text: "Hello" });
  const llm = { provider: "local", model: "m", base_url: url, idle_timeout_sec: 3_000_000 };
  expect(await runChat(new Project(), llm)).toMatchObject({
    stdout: "Hello\n",
    stderr: expect.not.stringContaining("nothing for"),
  });
});

test("a silence ends an attempt only at a limit above five minutes", async () => {
  const { url } = await modelBehind(
    undefined,
    () => {
      vi.advanceTimersByTime(899_000);
      return { text: "Hello" };
    },
    () => {
      vi.advanceTimersByTime(900_000);
      vi.useRealTimers();
      return { text: "Late" };
    },
    { text: "Hello" },
  );
  onTestFinished(() => void vi.useRealTimers());
  const settings = { ...LOCAL, baseUrl: url, idleTimeoutMs: 900_000, contextWindow: 9000 };
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const retries = async (): Promise<unknown[]> =>
    (await ask(settings)).events.filter(({ type }) => type === "retry");
  expect(await retries()).toEqual([]);
  expect(await retries()).toMatchObject([{ reason: "The server sent nothing for 900 s." }]);
});

test("for a long wait, fetch's own timeouts are turned off on a proxy's dispatcher and on the program's", async () => {
  const url = await listening(createServer((_, response) => response.end()));
  const limits: unknown[] = [];
  const recording: Dispatcher = new Agent().compose((dispatch) => (options, handler) => {
    limits.push([options.headersTimeout, options.bodyTimeout]);
    return dispatch(options, handler);
  });
  const before = getGlobalDispatcher();
  onTestFinished(() => setGlobalDispatcher(before));
  await readToEnd((await sendRequest(url, { dispatcher: recording as never }, 301_000)).read);
  setGlobalDispatcher(recording);
  for (const idleTimeoutMs of [301_000, 300_000])
    await readToEnd((await sendRequest(url, {}, idleTimeoutMs)).read);
  expect(limits).toEqual([
    [0, 0],
    [0, 0],
    [undefined, undefined],
  ]);
});

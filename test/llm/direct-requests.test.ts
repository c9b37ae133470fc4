import { createServer, type RequestListener } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { pipeline } from "node:stream";
import { text } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { preloadsModule } from "../../src/cli/untouched-fetch.ts";
import { type Received, readToEnd, sendDirectly, sendRequest } from "../../src/llm/transport.ts";
import { Project } from "../support/project.ts";
import { needsProgram } from "../support/terminal.ts";
import { listening, trustedCertificate } from "./support/chat-project.ts";

const POST = { method: "POST", body: "zoë", headers: { "x-key": "k" } };

async function bodyOf(response: Received | undefined): Promise<string> {
  return String(response && (await readToEnd(response.read)));
}

test("a request arrives whole, its connection is used again, and a compressed reply is read", async () => {
  const ports = new Set<number | undefined>();
  const url = await listening(
    createServer(async (request, response) => {
      ports.add(request.socket.remotePort);
      const seen = `${request.headers["x-key"]} ${request.headers["content-length"]} ${await text(request)}`;
      const encoding = request.url?.slice(1) ?? "";
      response.writeHead(429, { "retry-after": "3", "content-encoding": encoding });
      response.end({ gzip: gzipSync(seen), br: brotliCompressSync(seen) }[encoding] ?? seen);
    }),
  );
  for (const encoding of ["identity", "gzip", "br"]) {
    const response = await sendDirectly(`${url}/${encoding}`, POST);
    expect([response?.status, response?.headers.get("retry-after")]).toEqual([429, "3"]);
    expect(await bodyOf(response)).toBe("k 4 zoë");
  }
  const controller = new AbortController();
  await sendDirectly(`${url}/identity`, { ...POST, signal: controller.signal });
  controller.abort();
  await setImmediate();
  expect(await bodyOf(await sendDirectly(`${url}/identity`, POST))).toBe("k 4 zoë");
  expect(ports.size).toBe(1);
});

test("a reply that is cut off fails", async () => {
  const server = createServer((_, response) => response.write("half"));
  const url = await listening(server);
  const cut = await sendDirectly(url, POST);
  server.closeAllConnections();
  await expect(bodyOf(cut)).rejects.toThrow("other side closed");
});

test("an abort closes the connection", async () => {
  const server = createServer((_, response) => response.write("half"));
  const url = await listening(server);
  const controller = new AbortController();
  const closed = new Promise((resolve) =>
    server.once("connection", (socket) => socket.once("close", resolve)),
  );
  const aborted = await sendDirectly(url, { ...POST, signal: controller.signal });
  controller.abort();
  await closed;
  await expect(bodyOf(aborted)).rejects.toThrow();
});

test("no compression is asked for, and a refusal keeps its status though its compressed body is empty", async () => {
  const url = await listening(
    createServer(({ url = "", headers }, response) => {
      const head = { "content-encoding": url.slice(1), "x-accepted": String(headers["accept-encoding"]) };
      response.writeHead(401, head).end();
    }),
  );
  for (const encoding of ["gzip", "deflate", "br"]) {
    const response = await sendDirectly(`${url}/${encoding}`, POST);
    expect([await bodyOf(response), response?.headers.get("x-accepted")]).toEqual(["", "identity"]);
  }
});

test("a redirect takes the key along only within its origin", async () => {
  const answer: RequestListener = async (request, response) => {
    const { method, headers, url = "" } = request;
    const [, status, location = url] = /^\/(\d+)(?:\?(.*))?/.exec(url) ?? [];
    if (status) response.writeHead(Number(status), { location });
    response.end(`${method} ${headers["x-api-key"]} ${headers["content-type"]} ${await text(request)}`);
  };
  const [home, away] = [await listening(createServer(answer)), await listening(createServer(answer))];
  const headers = { "x-api-key": "key", "content-type": "text/x" };
  const after = async (path: string): Promise<string> =>
    bodyOf(await sendRequest(home + path, { ...POST, headers }));
  expect(await after("/307?/")).toBe("POST key text/x zoë");
  expect(await after("/303?/")).toBe("GET key undefined ");
  expect(await after(`/308?${away}`)).toBe("POST undefined text/x zoë");
  expect(await after(`/302?/302?${away}`)).toBe("GET undefined undefined ");
  await expect(after("/307")).rejects.toThrow("more than 20 redirects");
  await expect(after("/303?data:,text")).rejects.toThrow("not an HTTP address");
});

test("a module that is preloaded by an argument of node may have wrapped fetch too", () => {
  expect(preloadsModule({ env: {}, execArgv: ["--import=./trace.mjs"] })).toBe(true);
  expect(preloadsModule({ env: { NODE_OPTIONS: '"--require" "./trace.cjs"' }, execArgv: [] })).toBe(true);
  expect(preloadsModule({ env: { NODE_OPTIONS: "--no-warnings" }, execArgv: ["--report-compact"] })).toBe(
    false,
  );
});

/** Answers with the client's `sec-fetch-mode`, which only `fetch` sends. */
const model: RequestListener = (request, response) => {
  const content = request.headers["sec-fetch-mode"] ? `${request.method} by fetch` : "directly";
  if (request.url?.startsWith("/moved")) response.writeHead(307, { location: "/v1/chat/completions" });
  else if (request.url?.startsWith("/later")) response.writeHead(303, { location: "/result" });
  else response.writeHead(200, { "content-type": "application/json" });
  response.end(JSON.stringify({ choices: [{ message: { content } }] }));
};

async function answerFrom(project: Project, url: string): Promise<string> {
  const options = { provider: "local", model: "m", base_url: `${url}/v1`, stream: false, prompt: "Hi" };
  project.write("main.yaml", JSON.stringify({ steps: [{ action: "chat.completion", with: options }] }));
  const { stdout, stderr } = await project.run("start", "main.yaml");
  return stdout.trim() || stderr;
}

test("the command follows a redirect", async () => {
  const url = await listening(createServer(model));
  const project = new Project();
  expect(await answerFrom(project, url)).toBe("directly");
  expect(await answerFrom(project, `${url}/moved`)).toBe("directly");
  expect(await answerFrom(project, `${url}/later`)).toBe("GET by fetch");
});

test("the command leaves every request to fetch once a module is preloaded", async () => {
  const url = await listening(createServer(model));
  const project = new Project({ "preload.cjs": "" });
  project.env.NODE_OPTIONS = "--require ./preload.cjs";
  expect(await answerFrom(project, url)).toBe("POST by fetch");
});

test("a certificate is checked, against NODE_EXTRA_CA_CERTS too, and through a proxy's tunnel", async (context) => {
  needsProgram(context, "openssl");
  const project = new Project();
  const credentials = trustedCertificate(project);
  const server = createTlsServer(credentials, model);
  const url = await listening(server, "https");
  await expect(sendDirectly(url, POST)).rejects.toThrow(/self.signed/);
  const tunnels: string[] = [];
  const proxy = createServer().on("connect", ({ url = "", headers }, client) => {
    tunnels.push(`${url} ${atob(headers["proxy-authorization"]?.slice(6) ?? "")}`);
    const { hostname, port } = new URL(`http://${url}`);
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    pipeline(client, connect(Number(port), hostname), client, () => {});
  });
  project.env.HTTPS_PROXY = (await listening(proxy)).replace("//", "//me:p%40ss@");
  expect([await answerFrom(project, url), tunnels]).toEqual(["directly", []]);

  if (process.platform !== "linux") return;
  const far = await listening(createTlsServer(credentials, model), "https", "127.0.0.2");
  expect(await answerFrom(project, `${far}/later`)).toBe("GET by fetch");
  expect(new Set(tunnels.splice(0))).toEqual(new Set([`${new URL(far).host} me:p@ss`]));
  project.env.NO_PROXY = "127.0.0.2";
  expect([await answerFrom(project, far), tunnels]).toEqual(["POST by fetch", []]);
});

import { EventEmitter } from "node:events";
import { readFileSync, statSync, symlinkSync } from "node:fs";
import { type Server as HttpServer, type IncomingMessage, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import type { Artifact, DagSummary } from "../../src/history/rest-types.ts";
import { listen } from "../../src/http-server/listen.ts";
import { ROUTES } from "../../src/server/app.ts";
import { Project } from "../support/project.ts";
import { Server, TOKEN } from "../support/server.ts";

const AUTHORIZED = { authorization: `Bearer ${TOKEN}` };
const PRIVATE = "kept-outside-the-folder";
const ODD_NAME = 'a"b\r\nSet-Cookie: x=1\u202e;é.html';

const FILES = {
  "private.yaml": `description: ${PRIVATE}\nsteps: [{ id: a, run: touch ran }]\n`,
  "dags/files.yaml": `
    params: [{ name: name, default: x }]
    env: [{ IMPORTED: "\${DAGWRIGHT_TOKEN}" }]
    steps:
      - id: write
        run: |
          env
          private="$PWD/../private.yaml"
          cd "$DAG_RUN_ARTIFACTS_DIR"
          echo '<script>alert(1)</script>' > "$name"
          ln -s "$private" link.txt
          ln -s "$(dirname "$private")" folder
  `,
  "dags/paste.yaml": `
    params: [{ name: word, default: x }]
    steps:
      - id: paste
        run: |
          cat <<'END'
          \${word}
          END
  `,
  "dags/answered.yaml": `
    type: graph
    steps:
      - { id: gate, action: noop, approval: { input: [WORD], required: [WORD] } }
      - id: task
        action: human.task
        with: { prompt: Which?, form: { type: object, properties: { word: { type: string } } } }
      - id: quoted
        depends: [gate, task]
        run: printf '%s|%s' "\${WORD}" \${steps.task.outputs.word}
        output: SAID
      - { id: input, depends: quoted, run: "cat <<'END'\\n\${WORD}\\nEND" }
      - { id: field, depends: quoted, run: "cat <<'END'\\n\${steps.task.outputs.word}\\nEND" }
  `,
};

/** Unlike `fetch`, this sends the path and the Host as they are given. */
async function send(
  server: Server,
  method: string,
  path: string,
  headers: Record<string, string> = {},
  body = "",
) {
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    request(server.url, { method, path, headers }, resolve).on("error", reject).end(body),
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

test("the server keeps out whoever lacks the token, and keeps files in their folders", {
  timeout: 120_000,
}, async () => {
  const project = new Project(FILES);
  project.write("../home/config.yaml", "env_passthrough_prefixes: [DAGWRIGHT_]\n");
  symlinkSync(project.path("private.yaml"), project.path("dags/linked.yaml"));
  const server = await Server.start(project, "server", "--allow-host", "proxy.test");
  expect(server.url).toMatch(/^http:\/\/127\.0\.0\.1:/);
  await server.post("/dags/files/start", { runId: "real", params: { name: ODD_NAME } });
  await server.until("real", "succeeded");

  const served: string[] = [];
  for (const { method, path: template } of ROUTES) {
    const path = `/api/v1${template.replace("{id}", "real").replace("{name}", "files").replace("{item}", "1")}`;
    const form = { "content-type": "application/x-www-form-urlencoded" };
    const tries = await Promise.all([
      send(server, method, path),
      send(server, method === "GET" ? "HEAD" : method, path),
      send(server, method, path, { authorization: `Bearer ${TOKEN}x` }),
      send(server, method, path, { authorization: "Bearer " }),
      send(server, method, `${path}?token=${TOKEN}&access_token=${TOKEN}`, { cookie: `token=${TOKEN}` }),
      send(server, method, path, form, method === "POST" ? "access_token=wrong" : ""),
    ]);
    if (tries.some(({ status }) => status !== 401)) served.push(`${method} ${template}`);
    for (const foreign of [
      { host: "other.test" },
      { origin: "https://other.test" },
      { origin: "null" },
    ] as Record<string, string>[])
      tries.push(await send(server, method, path, { ...AUTHORIZED, ...foreign }));
    expect(
      tries.slice(-3).map(({ status }) => status),
      path,
    ).toEqual([403, 403, 403]);
    for (const { headers } of tries) {
      expect(headers).toMatchObject({ "x-content-type-options": "nosniff", "cache-control": "no-store" });
      expect(headers["content-security-policy"]).toMatch(
        /^default-src 'none'; frame-ancestors 'none'; sandbox/,
      );
      expect(headers["access-control-allow-origin"]).toBeUndefined();
    }
  }
  expect(served).toEqual(["GET /health", "POST /webhooks/{name}"]);
  expect((await send(server, "GET", "/api/v1/unknown")).status).toBe(401);
  expect((await send(server, "POST", "/api/v1/webhooks/files/")).body).toContain("no slash after it");
  expect((await send(server, "POST", "/api/v1/runs/real/stop", {}, `access_token=${TOKEN}`)).status).toBe(
    401,
  );
  const proxied = { ...AUTHORIZED, host: "proxy.test", origin: "https://proxy.test" };
  expect(JSON.parse((await send(server, "GET", "/api/v1/runs", proxied)).body)).toHaveLength(1);

  const page = await send(server, "GET", "/runs/real?tab=logs");
  expect(page).toMatchObject({ status: 200, headers: { "content-type": "text/html; charset=utf-8" } });
  expect(page.body).toBe((await send(server, "GET", "/")).body);
  expect(page.headers["content-security-policy"]).toMatch(
    /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
  );
  expect(page.headers["content-security-policy"]).not.toContain("unsafe");
  expect((await send(server, "GET", "/", { "if-none-match": page.headers.etag ?? "" })).status).toBe(304);
  expect((await send(server, "GET", "/", { host: "other.test" })).status).toBe(403);
  for (const path of ["/assets/..%2F..%2Fcli.js", "/assets/..%5C..%5Ccli.js", "/assets/%00", "/assets/%"])
    expect((await send(server, "GET", path)).status, path).toBe(404);
  expect((await send(server, "GET", "/assets/../../cli.js")).body).toBe(page.body);

  expect((await server.get<Artifact[]>("/runs/real/artifacts")).map(({ path }) => path)).toEqual([ODD_NAME]);
  const artifact = (path: string) =>
    send(server, "GET", `/api/v1/runs/real/artifact?path=${encodeURIComponent(path)}`, AUTHORIZED);
  expect(await artifact(ODD_NAME)).toMatchObject({
    body: "<script>alert(1)</script>\n",
    headers: {
      "content-type": "application/octet-stream",
      "content-disposition": `attachment; filename="a_b__Set-Cookie_ x_1___.html"; filename*=UTF-8''a%22b__Set-Cookie%3A%20x%3D1_%3B%C3%A9.html`,
    },
  });
  for (const path of [
    "link.txt",
    "folder/private.yaml",
    project.path("private.yaml"),
    "../../../../project/private.yaml",
    ".",
  ])
    expect((await artifact(path)).status, path).toBe(404);

  expect((await server.get<DagSummary[]>("/dags")).map(({ name }) => name)).toEqual([
    "answered",
    "files",
    "paste",
  ]);
  for (const name of [
    "linked",
    "private",
    "private.yaml",
    "../private",
    project.path("private.yaml"),
    "\0",
  ]) {
    const path = `/api/v1/dags/${encodeURIComponent(name)}`;
    for (const { status } of [
      await send(server, "GET", path, AUTHORIZED),
      await send(server, "POST", `${path}/start`, AUTHORIZED),
      await send(server, "POST", `${path}/enqueue`, AUTHORIZED),
    ])
      expect(status, name).toBe(404);
  }

  await server.post("/dags/paste/start", { runId: "pasted", params: { word: "two words;" } });
  expect((await server.until("pasted", "failed")).error).toMatch(/outside/);
  const word = "$(echo ran); `echo ran` ${HOME}";
  await server.post("/dags/answered/start", { runId: "answered" });
  await server.until("answered", "waiting");
  await expect(server.post("/runs/answered/approve", { step: "gate" })).rejects.toThrow(
    /Add the input ..WORD/,
  );
  await server.post("/runs/answered/approve", { step: "gate", inputs: { WORD: word } });
  await server.until("answered", "waiting");
  await server.post("/runs/answered/complete", { inputs: { word } });
  const { outputs, steps } = await server.until("answered", "failed");
  expect(outputs.SAID).toBe(`${word}|${word}`);
  expect(steps.slice(-2)).toMatchObject(Array(2).fill({ error: expect.stringMatching(/outside/) }));
  const variables = await (await server.fetch("/runs/real/log/raw?step=write")).text();
  expect(variables).toContain("IMPORTED=");
  expect(variables).not.toContain(TOKEN);

  const taken = await project.run("server", "--port", new URL(server.url).port);
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringMatching(/already in use.*--port/) });
});

test("a token that was not given is made once, kept privately and left out of the log", {
  timeout: 120_000,
}, async () => {
  const project = new Project({}, { DAGWRIGHT_TOKEN: "" });
  const servers = await Promise.all([Server.start(project), Server.start(project)]);
  const file = join(project.home, "server-token");
  const token = readFileSync(file, "utf8").trim();
  expect(token).toMatch(/^[\w-]{43}$/);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  for (const server of servers) {
    expect((await send(server, "GET", "/api/v1/runs")).status).toBe(401);
    expect(await send(server, "GET", "/api/v1/dags", { authorization: `Bearer ${token}` })).toMatchObject({
      status: 200,
      body: "[]",
    });
    server.child.kill("SIGTERM");
    const { stderr } = await server.result;
    expect(stderr).toContain(file);
    expect(stderr).not.toContain(token);
  }
});

test("an address that is not loopback gets a warning", async () => {
  const warned: string[] = [];
  for (const address of ["127.0.0.1", "127.0.0.2", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::", "192.0.2.1"]) {
    // A stand-in, so that nothing listens there.
    const server: EventEmitter = Object.assign(new EventEmitter(), {
      listen: () => setImmediate(() => server.emit("listening")) && server,
      address: () => ({ address, port: 1 }),
    });
    await listen(server as HttpServer, { host: address, port: 0 }, () => warned.push(address));
  }
  expect(warned).toEqual(["0.0.0.0", "::", "192.0.2.1"]);
});

import { createServer } from "node:http";
import { expect, test } from "vitest";
import type { Gate } from "../support/model-server.ts";
import { Project } from "../support/project.ts";
import { allStored, listening, modelBehind, runChat } from "./support/chat-project.ts";

const HELLO = { text: "Hello" };
const SECRETS = { GATEWAY: "gateway-0123456789", CODE: "code-0123456789" };
const APIS = [
  { provider: "anthropic", model: "claude-sonnet-5" },
  { provider: "openai", model: "m", api: "chat" },
  { provider: "openai", model: "m", api: "responses" },
  { provider: "gemini", model: "gemini-3.8-flash" },
];
const LOCAL = { provider: "local", model: "m" };

const gateway: Gate = ({ path, headers }) => {
  if (headers.authorization || headers["x-api-key"] || headers["x-goog-api-key"])
    return [400, "A key was sent."];
  const isKnown = headers["x-gateway"] === SECRETS.GATEWAY && path.endsWith(`code=${SECRETS.CODE}`);
  return isKnown ? undefined : [401, "Unknown caller"];
};

test.each(APIS)("%j reaches a gateway by a header and a query, with no key", async (api) => {
  const { url } = await modelBehind(gateway, { text: `Hello ${SECRETS.GATEWAY} ${SECRETS.CODE}` });
  const project = new Project({ ".env": `CODE=${SECRETS.CODE}\n` }, { GATEWAY: SECRETS.GATEWAY });
  const llm = { ...api, base_url: `${url}?code=\${CODE}`, headers: { "X-Gateway": "${GATEWAY}" } };
  const result = await runChat(project, llm, { steps: [{ run: "echo $CODE >&2" }] });
  expect(result.stdout, result.stderr).toBe("Hello ******* *******\n");
  expect(result.stderr + allStored(project)).not.toContain("0123456789");
});

test("an author's header takes the place of the key, or removes it", async () => {
  const { url, requests } = await modelBehind(undefined, HELLO, HELLO, HELLO, HELLO);
  const project = new Project({}, { ANTHROPIC_API_KEY: "vendor-key", OPENAI_API_KEY: "vendor-key" });
  await runChat(project, { ...APIS[0], base_url: url, headers: { "X-Api-Key": "own" } });
  await runChat(project, { ...APIS[1], base_url: url, headers: { Authorization: "Basic own" } });
  await runChat(project, { ...APIS[1], base_url: url, headers: { Authorization: "" } });
  await runChat(project, { ...APIS[1], base_url: url, headers: { "X-Api-Key": "own" } });
  expect(requests.map(({ headers }) => [headers.authorization, headers["x-api-key"]])).toEqual([
    [undefined, "own"],
    ["Basic own", undefined],
    [undefined, undefined],
    ["Bearer vendor-key", "own"],
  ]);
});

test("a server's words do not bring back a header or the query, and an ordinary value stays readable elsewhere", async () => {
  const { url } = await modelBehind(
    undefined,
    ({ path, headers }) => ({
      status: 404,
      error: `No ${path} for ${headers["x-team"]}`,
    }),
    ({ headers }) => ({ text: `${headers["x-team"]} ${headers["x-run"]}` }),
  );
  const project = new Project();
  const headers = { "X-Team": "platform-team", "X-Run": "run ${DAG_RUN_ID}" };
  const llm = { ...LOCAL, base_url: `${url}?tenant=a%2Fb0123456789`, headers };
  const { stderr } = await runChat(project, llm);
  expect(stderr).toContain("?tenant=******* for *******");
  expect(stderr).not.toContain("0123456789");
  expect((await runChat(project, llm)).stdout).toMatch(/^platform-team run [\w-]+\n$/);
});

test("a variable that is not set is named, and nothing is sent", async () => {
  const { url, requests } = await modelBehind(undefined, HELLO);
  const project = new Project();
  const llm = { ...LOCAL, base_url: url, headers: { Authorization: "Bearer ${TOKEN}" } };
  const unset = "llm.headers.Authorization refers to ${TOKEN}, which is not set";
  expect((await runChat(project, llm)).stderr).toContain(unset);
  expect((await runChat(project, llm, { env: { TOKEN: "${TOKEN}" } })).stderr).toContain(unset);
  expect((await runChat(project, { ...LOCAL, base_url: `${url}?code=$CODE` })).stderr).toContain(
    "refers to $CODE",
  );
  await runChat(project, { ...llm, headers: { "X-Team": "${TEAM:-none}", "X-Retries": 3 } });
  expect(requests).toMatchObject([{ headers: { "x-team": "none", "x-retries": "3" } }]);
});

test("headers follow neither a redirect to another origin nor a fallback to another provider", async () => {
  const away = await modelBehind(undefined, { status: 401, error: "No" }, HELLO);
  const moved = createServer((_, response) => {
    response.writeHead(307, { location: `${away.url}/v1/chat/completions` }).end();
  });
  const model = [{ name: "m" }, { provider: "anthropic", name: "claude-sonnet-5", base_url: away.url }];
  const llm = {
    ...LOCAL,
    model,
    base_url: `${await listening(moved)}?code=1`,
    headers: { "X-Gateway": "g" },
  };
  expect((await runChat(new Project({}, { ANTHROPIC_API_KEY: "k" }), llm)).stdout).toBe("Hello\n");
  expect(away.requests.map(({ path, headers }) => [path, headers["x-gateway"]])).toEqual([
    ["/v1/chat/completions", undefined],
    ["/v1/messages", undefined],
  ]);
});

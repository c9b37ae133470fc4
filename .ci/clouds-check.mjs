// On a plain install, by the command and by the library: each cloud works with a key, and a sign-in that needs
// an optional package names it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { createEngine } from "dagwright";

// With either installed, a default chain would go looking for a metadata service.
for (const name of ["@azure/identity", "@aws-sdk/credential-provider-node"])
  assert(!existsSync(`node_modules/${name}`), `${name} should not come with a plain install`);

const REPLY = {
  content: [{ type: "text", text: "Hello" }],
  stop_reason: "end_turn",
  choices: [{ message: { content: "Hello" }, finish_reason: "stop" }],
  candidates: [{ content: { parts: [{ text: "Hello" }] }, finishReason: "STOP" }],
  usage: {},
};
const server = createServer(({ headers }, response) => {
  const hasKey = JSON.stringify(headers).includes("THEKEY");
  response.writeHead(hasKey ? 200 : 401, { "content-type": "application/json" }).end(JSON.stringify(REPLY));
});
await once(server.listen(0, "127.0.0.1"), "listening");
const shared = { base_url: `http://127.0.0.1:${server.address().port}`, stream: false, prompt: "Hi" };
const claude = "claude-sonnet-5";

const CASES = [
  [{ provider: "azure", model: "m" }, { AZURE_OPENAI_API_KEY: "THEKEY" }],
  [{ provider: "bedrock", model: claude }, { AWS_BEARER_TOKEN_BEDROCK: "THEKEY" }],
  [
    { provider: "bedrock", model: claude },
    { AWS_REGION: "r", AWS_ACCESS_KEY_ID: "THEKEY", AWS_SECRET_ACCESS_KEY: "s" },
  ],
  [{ provider: "vertex", model: "gemini" }, { GOOGLE_CLOUD_API_KEY: "THEKEY" }],
  [
    { provider: "vertex", model: claude, api_key_name: "TOKEN" },
    { TOKEN: "THEKEY", GOOGLE_CLOUD_PROJECT: "p" },
  ],
  [{ provider: "azure", model: "m" }, {}, "npm install @azure/identity@4.13.1"],
  [
    { provider: "bedrock", model: claude },
    { AWS_REGION: "r" },
    "npm install @aws-sdk/credential-provider-node@3",
  ],
];

const engine = await createEngine({ dagsDir: "." });
for (const [index, [llm, env, failure]] of CASES.entries()) {
  const file = `cloud-${index}.yaml`;
  await writeFile(
    file,
    JSON.stringify({ env, steps: [{ action: "chat.completion", with: { ...shared, ...llm } }] }),
  );
  const printed = await new Promise((resolve) =>
    execFile("node_modules/.bin/dagwright", ["start", "--json", file], (_, stdout) => resolve(stdout)),
  );
  const embedded = await (await engine.runFile(file)).wait().catch((error) => error.run);
  for (const record of [JSON.parse(printed), embedded]) {
    const text = JSON.stringify(record);
    assert(failure ? text.includes(failure) : record.status === "succeeded", text);
  }
}
await engine.close();
server.close();

import { afterEach, expect, test, vi } from "vitest";
import { UserError } from "../../src/base/user-error.ts";
import { createModel } from "../../src/llm/create-model.ts";
import type { ModelSettings } from "../../src/llm/model.ts";
import { firstConfiguredModel, PROVIDER_NAMES } from "../../src/llm/providers.ts";
import { ANTHROPIC, ask, CHAT, EVERY_API, GEMINI, KEYS, LOCAL } from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import type { ReceivedRequest } from "./support/wire/encode.ts";

const serve = useMockApi();
afterEach(() => vi.unstubAllEnvs());

async function sent(
  settings: ModelSettings,
  variables: Record<string, string> = {},
): Promise<ReceivedRequest | undefined> {
  const requests = serve({ text: "ok" });
  await ask({ ...settings, stream: false }, { variables: { ...KEYS, ...variables } });
  return requests[0];
}

const thinking = (budgetTokens?: number): ModelSettings["thinking"] => ({ enabled: true, budgetTokens });

test.each<[Partial<ModelSettings>, Record<string, string>, string]>([
  [{ provider: "antropic" }, KEYS, 'Did you mean "anthropic"?'],
  [{ provider: "" }, KEYS, "llm.provider is not set"],
  [{ model: " " }, KEYS, "Set llm.model"],
  [{}, { ANTHROPIC_API_KEY: " " }, "Set ANTHROPIC_API_KEY"],
  [{ provider: "google" }, {}, "Set GOOGLE_API_KEY or GEMINI_API_KEY"],
  [{ apiKeyName: "TEAM_KEY" }, KEYS, "Set TEAM_KEY"],
  [{ apiKeyName: "sk-secret" }, KEYS, "not the key itself"],
  [{}, { ANTHROPIC_API_KEY: "secret\nmore" }, "line break"],
  [{ provider: "ollama", apiKeyName: "OPENAI_API_KEY" }, KEYS, "never sent another provider's key"],
  [{ baseUrl: "models.test:8080" }, KEYS, "llm.base_url is not an http or https URL"],
  [{}, { ...KEYS, ANTHROPIC_BASE_URL: "nonsense" }, "ANTHROPIC_BASE_URL is not an http or https URL"],
  [{ baseUrl: "https://me:secret@models.test" }, KEYS, "cannot hold a user, password"],
  [{ headers: { "X-Team": "secret\r\nX-Admin: 1" } }, KEYS, "llm.headers.X-Team holds a line break"],
  [{ headers: { "X-Team": "secret ☃" } }, KEYS, "not printable ASCII"],
  [{ headers: { "Authorization: secret": "" } }, KEYS, "a name that is not a header's"],
  [{ headers: { "Content-Length": "1" } }, KEYS, "cannot set Content-Length"],
  [{ headers: { "X-Team": "a" } }, {}, "Set ANTHROPIC_API_KEY"],
  [{ provider: "openai", baseUrl: "http://localhost:1234/v1" }, {}, "needs no key, use provider local"],
  [{ api: "gemini" }, KEYS, 'Provider "anthropic" does not speak the gemini API'],
  [{ provider: "openai", api: "anthropic" }, KEYS, "does not speak the anthropic API"],
  [{ provider: "azure", api: "gemini" }, KEYS, "set it to one of responses, chat, anthropic"],
  [{ provider: "bedrock", api: "gemini" }, KEYS, "does not serve the gemini API"],
  [{ provider: "vertex", api: "responses" }, KEYS, "set it to one of gemini, anthropic"],
  [{ provider: "azure", model: "m" }, KEYS, "Set AZURE_OPENAI_ENDPOINT or llm.base_url"],
  [{ provider: "azure" }, KEYS, "Set ANTHROPIC_FOUNDRY_RESOURCE"],
  [
    { provider: "azure", model: "m", baseUrl: "https://r.test/openai/deployments/d" },
    KEYS,
    "needs a version",
  ],
  [{ provider: "bedrock" }, KEYS, "Set AWS_REGION"],
  [{ provider: "bedrock" }, { ...KEYS, AWS_REGION: "models.test/" }, "AWS_REGION must be a name"],
  [{ provider: "vertex", apiKeyName: "TOKEN" }, { TOKEN: "secret" }, "Set GOOGLE_CLOUD_PROJECT"],
  [{ thinking: thinking(100) }, KEYS, "at least 1024"],
  [{ thinking: thinking(), maxTokens: 1000 }, KEYS, "raise that above the budget of 1024"],
  [{ thinking: { enabled: true, effort: "huge" } }, KEYS, "Use one of none, minimal"],
  [{}, { ...KEYS, DAGWRIGHT_MODEL_RULES: "sampling" }, "must be JSON such as"],
  [{ model: "m" }, { ...KEYS, DAGWRIGHT_MODEL_RULES: '{"m":{"samplin":true}}' }, 'Did you mean "sampling"?'],
  [{ model: "m" }, { ...KEYS, DAGWRIGHT_MODEL_RULES: '{"m":{"cache":1}}' }, "true or false"],
])("refuses %j before any request (%#)", async (change, variables, remedy) => {
  const creating = createModel(
    { ...ANTHROPIC, ...change },
    { variable: (name) => variables[name], folder: "." },
  );
  await expect(creating).rejects.toThrow(UserError);
  await expect(creating).rejects.toThrow(remedy);
  await expect(creating).rejects.not.toThrow("secret");
});

test.each([
  ["anthropic", "api.anthropic.com/v1/messages", KEYS.ANTHROPIC_API_KEY],
  ["openai", "api.openai.com/v1/responses", KEYS.OPENAI_API_KEY],
  ["google", "generativelanguage.googleapis.com/v1beta/models/m:generateContent", KEYS.GOOGLE_API_KEY],
  ["openrouter", "openrouter.ai/api/v1/chat/completions", KEYS.OPENROUTER_API_KEY],
  ["zai", "api.z.ai/api/paas/v4/chat/completions", KEYS.ZAI_API_KEY],
  ["opencode", "opencode.ai/zen/v1/chat/completions", KEYS.OPENCODE_API_KEY],
])("%s has its own address and key", async (provider, address, key) => {
  const request = await sent({ provider, model: "m" });
  expect(`${request?.headers.host}${request?.path}`).toBe(address);
  expect(JSON.stringify(request?.headers).match(/key-in-\w+/g)).toEqual([key]);
});

test.each([
  ["anthropic", "", "/v1/messages"],
  ["anthropic", "/proxy/v1/", "/proxy/v1/messages"],
  ["anthropic", "/v1/team/anthropic", "/v1/team/anthropic/v1/messages"],
  ["openai", "/", "/v1/chat/completions"],
  ["openai", "/v1", "/v1/chat/completions"],
  ["vllm", "/v1beta/openai/", "/v1beta/openai/chat/completions"],
  ["llama", "/bare/chat/completions", "/bare/chat/completions"],
  ["zai", "/api/paas", "/api/paas/v4/chat/completions"],
  ["gemini", "", "/v1beta/models/m:generateContent"],
  ["gemini", "/v1beta", "/v1beta/models/m:generateContent"],
  ["anthropic", "/v1/messages?a=1", "/v1/messages?a=1"],
  ["anthropic", "?a=b%20c&d", "/v1/messages?a=b%20c&d"],
  ["openai", "/v1/?a=1", "/v1/chat/completions?a=1"],
  ["openai", "/bare/chat/completions?a=1", "/bare/chat/completions?a=1"],
  ["openai", "/v1/responses?a=1", "/v1/responses?a=1"],
  ["openai", "/v1/account/gateway/compat", "/v1/account/gateway/compat/chat/completions"],
  ["ollama", ":11434/api/chat", "/v1/chat/completions"],
  ["gemini", "/v1beta/models/m:streamGenerateContent?alt=sse&a=1", "/v1beta/models/m:generateContent?a=1"],
  ["gemini", "/v1", "/v1/models/m:generateContent"],
])("%s with base path '%s' posts to %s", async (provider, base, path) => {
  expect((await sent({ provider, model: "m", baseUrl: `http://models.test${base}` }))?.path).toBe(path);
});

test.each([
  [ANTHROPIC, "ANTHROPIC_BASE_URL"],
  [CHAT, "OPENAI_BASE_URL"],
  [GEMINI, "GOOGLE_GEMINI_BASE_URL"],
])("base_url wins over the URL variable (%#)", async (settings, name) => {
  const variables = { [name]: "http://variable.test" };
  expect((await sent(settings, variables))?.headers.host).toBe("variable.test");
  expect((await sent({ ...settings, baseUrl: "http://written.test" }, variables))?.headers.host).toBe(
    "written.test",
  );
});

test("api picks Responses on another host", async () => {
  expect((await sent({ ...LOCAL, api: "responses" }))?.path).toBe("/v1/responses");
});

test("a gateway's other APIs can be chosen, and a vendor with one API ignores the choice between OpenAI's", async () => {
  expect((await sent({ ...LOCAL, api: "anthropic" }))?.path).toBe("/v1/messages");
  expect((await sent({ ...LOCAL, api: "gemini" }))?.path).toBe("/v1beta/models/qwen3:generateContent");
  expect((await sent({ ...ANTHROPIC, api: "chat" }))?.path).toBe("/v1/messages");
});

const AZURE = { AZURE_OPENAI_ENDPOINT: "https://r.test/" };
const DATED = { ...AZURE, OPENAI_API_VERSION: "2024-10-21" };
const TARGET_URI = "https://r.test/openai/deployments/d/chat/completions?api-version=2025-01-01";
const MANTLE = "bedrock-mantle.eu-west-1.api.aws";
const CLAUDE_ON_VERTEX = { model: "claude-haiku-4-5@20251001", apiKeyName: "GOOGLE_API_KEY" };
const CLAUDE_ROUTE = "publishers/anthropic/models/claude-haiku-4-5@20251001:rawPredict";
const GEMINI_ROUTE = "publishers/google/models/m:generateContent";

// Each has a key, so that no sign-in is tried.
test.each<[string, Partial<ModelSettings>, Record<string, string>, string]>([
  ["azure", { model: "gpt-5.5" }, AZURE, "r.test/openai/v1/responses"],
  ["azure", {}, AZURE, "r.test/openai/v1/chat/completions"],
  [
    "azure",
    { model: "gpt-5.5" },
    DATED,
    "r.test/openai/deployments/gpt-5.5/chat/completions?api-version=2024-10-21",
  ],
  ["azure", { api: "responses" }, DATED, "r.test/openai/responses?api-version=2024-10-21"],
  ["azure", { baseUrl: "https://w.test/openai/v1/" }, DATED, "w.test/openai/v1/chat/completions"],
  [
    "azure",
    { baseUrl: "https://w.test?api-version=preview" },
    {},
    "w.test/openai/v1/chat/completions?api-version=preview",
  ],
  ["azure", { baseUrl: TARGET_URI }, DATED, TARGET_URI.slice(8)],
  ["azure", { baseUrl: TARGET_URI, api: "responses" }, {}, "r.test/openai/responses?api-version=2025-01-01"],
  ["azure", { api: "anthropic" }, { AZURE_OPENAI_ENDPOINT: TARGET_URI }, "r.test/anthropic/v1/messages"],
  ["azure", { baseUrl: "https://w.test/anthropic/v1/messages" }, DATED, "w.test/anthropic/v1/messages"],
  ["azure", {}, { ANTHROPIC_FOUNDRY_RESOURCE: "r" }, "r.services.ai.azure.com/anthropic/v1/messages"],
  [
    "bedrock",
    { model: "anthropic.claude-sonnet-5" },
    { AWS_REGION: "eu-west-1" },
    `${MANTLE}/anthropic/v1/messages`,
  ],
  [
    "bedrock",
    { model: "openai.gpt-5.5" },
    { AWS_DEFAULT_REGION: "eu-west-1" },
    `${MANTLE}/openai/v1/responses`,
  ],
  ["bedrock", { model: "openai.gpt-oss-120b" }, { AWS_REGION: "eu-west-1" }, `${MANTLE}/v1/chat/completions`],
  [
    "bedrock",
    { api: "anthropic" },
    { AWS_BEDROCK_BASE_URL: "https://b.test/openai/v1" },
    "b.test/anthropic/v1/messages",
  ],
  ["vertex", {}, { GOOGLE_CLOUD_LOCATION: "us-east5" }, `aiplatform.googleapis.com/v1beta1/${GEMINI_ROUTE}`],
  [
    "vertex",
    {},
    { GOOGLE_CLOUD_PROJECT: "p", GOOGLE_CLOUD_LOCATION: "eu" },
    `aiplatform.eu.rep.googleapis.com/v1beta1/projects/p/locations/eu/${GEMINI_ROUTE}`,
  ],
  [
    "vertex",
    { baseUrl: `https://v.test/v1/projects/p/locations/l/${GEMINI_ROUTE}` },
    {},
    `v.test/v1/projects/p/locations/l/${GEMINI_ROUTE}`,
  ],
  [
    "vertex",
    CLAUDE_ON_VERTEX,
    { ANTHROPIC_VERTEX_PROJECT_ID: "p", CLOUD_ML_REGION: "us-east5" },
    `us-east5-aiplatform.googleapis.com/v1/projects/p/locations/us-east5/${CLAUDE_ROUTE}`,
  ],
  [
    "vertex",
    CLAUDE_ON_VERTEX,
    { GOOGLE_CLOUD_PROJECT: "p" },
    `aiplatform.googleapis.com/v1/projects/p/locations/global/${CLAUDE_ROUTE}`,
  ],
])("%s with %j and %j posts to %s", async (provider, settings, variables, address) => {
  for (const name of ["GOOGLE_CLOUD_PROJECT", "GOOGLE_CLOUD_LOCATION"]) vi.stubEnv(name, "leak");
  const request = await sent({ provider, model: "m", ...settings }, variables);
  expect(`${request?.headers.host}${request?.path}`).toBe(address);
});

test.each([
  ["azure", "gpt-5.5"],
  ["azure", "claude-sonnet-5"],
  ["bedrock", "us.anthropic.claude-sonnet-5"],
  ["bedrock", "anthropic.claude-haiku-4-5"],
  ["bedrock", "openai.gpt-5.5"],
  ["vertex", "gemini-3.5-flash"],
  ["vertex", "claude-haiku-4-5@20251001"],
])("%s has a price and a context size for %s", async (provider, model) => {
  const variables = { ...KEYS, ...AZURE, AWS_REGION: "us-east-1" } as Record<string, string>;
  const opened = await createModel({ provider, model }, { variable: (name) => variables[name], folder: "." });
  expect([opened.priced, opened.contextWindow]).toEqual([true, expect.any(Number)]);
});

test("a local server may be sent a cloud's key, which is how Azure was once reached", async () => {
  const request = await sent({ ...LOCAL, apiKeyName: "AZURE_OPENAI_API_KEY" });
  expect(request?.headers.authorization).toBe(`Bearer ${KEYS.AZURE_OPENAI_API_KEY}`);
});

test("a local server gets only the key named for it", async () => {
  expect((await sent(LOCAL))?.headers).not.toHaveProperty("authorization");
  expect((await sent({ ...LOCAL, apiKeyName: "OWN" }, { OWN: "own\n" }))?.headers.authorization).toBe(
    "Bearer own",
  );
});

test("organization and project go to OpenAI's own host only", async () => {
  const variables = { OPENAI_ORG_ID: "org-1", OPENAI_PROJECT_ID: "proj-1" };
  expect((await sent(CHAT, variables))?.headers).toMatchObject({
    "openai-organization": "org-1",
    "openai-project": "proj-1",
  });
  expect(JSON.stringify(await sent({ ...CHAT, baseUrl: "http://models.test" }, variables))).not.toMatch(
    /org-1|proj-1/,
  );
});

test.each([...EVERY_API, ["local", LOCAL] as const])(
  "%s takes nothing from the process",
  async (_, settings) => {
    const names =
      "ANTHROPIC_API_KEY ANTHROPIC_AUTH_TOKEN OPENAI_API_KEY OPENAI_ADMIN_KEY OPENAI_ORG_ID OPENAI_PROJECT_ID GOOGLE_API_KEY GOOGLE_CLOUD_PROJECT";
    for (const name of names.split(" ")) vi.stubEnv(name, "leak");
    for (const vendor of ["ANTHROPIC", "OPENAI", "GOOGLE_GEMINI"]) {
      vi.stubEnv(`${vendor}_BASE_URL`, "http://leak.test");
      vi.stubEnv(`${vendor}_CUSTOM_HEADERS`, "X-Extra: leak\nAuthorization: leak");
    }
    vi.stubEnv("GOOGLE_GENAI_USE_VERTEXAI", "true");
    const request = await sent(settings);
    expect(JSON.stringify(request)).not.toMatch(/leak|publishers/);
  },
);

test("the first provider with a key is the configured one", () => {
  const variables: Record<string, string> = { ANTHROPIC_API_KEY: "", GEMINI_API_KEY: "k", ZAI_API_KEY: "k" };
  expect(firstConfiguredModel((name) => variables[name])?.provider).toBe("gemini");
  expect(
    firstConfiguredModel((name) => (/AZURE|AWS|CLOUD|FOUNDRY/.test(name) ? "k" : undefined)),
  ).toBeUndefined();
  expect(PROVIDER_NAMES).toEqual(expect.arrayContaining(["google", "ollama", "scripted"]));
});

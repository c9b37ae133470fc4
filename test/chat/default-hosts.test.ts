import { expect, test } from "vitest";
import { resolveSettings } from "../../src/config/settings.ts";
import { Engine } from "../../src/engine/engine.ts";
import { runRecord } from "../../src/store/records.ts";
import { useMockApi } from "../llm/support/mock-api.ts";
import { Project, stdoutOf } from "../support/project.ts";
import { agent, CALCULATOR, KEYS, TIMES } from "./support.ts";

// msw answers inside this process, so the providers' own addresses can be used and no request leaves it.
const queueTurns = useMockApi();

const ROUTES = [
  ["anthropic", "claude-sonnet-5-5", "api.anthropic.com/v1/messages"],
  ["openai", "gpt-4o", "api.openai.com/v1/responses"],
  ["gemini", "gemini-2.5-flash", "generativelanguage.googleapis.com/v1beta/models/"],
  ["openrouter", "openai/gpt-4o", "openrouter.ai/api/v1/chat/completions"],
];

test.each(ROUTES.flatMap((route) => [true, false].map((stream) => [stream, ...route] as const)))(
  "with stream: %s, %s answers through the calculator at its default address",
  async (stream, provider, model, route) => {
    const requests = queueTurns({ calls: [TIMES] }, ({ body }) => ({
      text: `It is ${/RESULT\W+(\d+)/.exec(JSON.stringify(body))?.[1]}.`,
    }));
    const project = new Project(
      { "main.yaml": agent({ provider, model, stream, tools: ["calculator"] }, CALCULATOR) },
      KEYS,
    );
    const engine = await Engine.open(resolveSettings({ dags: project.dir }, project.env));
    const { state } = await engine.start(
      { loaded: engine.library.open(project.path("main.yaml")), params: { entries: [] } },
      {},
    );
    await engine.close();

    expect(stdoutOf(runRecord(state), "ask")).toBe("It is 323.\n");
    expect(requests.map(({ headers, path }) => headers.host + path)).toEqual(
      Array(2).fill(expect.stringContaining(route)),
    );
  },
);

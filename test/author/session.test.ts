import { existsSync, readdirSync, readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Chat, ChatDecision, ChatQuestion } from "../../src/author/chat-types.ts";
import { openChats } from "../../src/author/open-chats.ts";
import { resolveSettings } from "../../src/config/settings.ts";
import type { TurnSource } from "../support/model-server.ts";
import { calling, chatProject, DONE, dag, outcomes } from "./support.ts";

// What needs a person at hand cannot be reached through `chat -p`.

async function attended(turns: TurnSource[], files: Record<string, string> = {}) {
  const made = await chatProject(turns, { "dags/skills/own/SKILL.md": "Mine", ...files });
  const { project, server } = made;
  const chats = await openChats(resolveSettings({ dags: project.path("dags") }, project.env), {
    ...{ workingDir: project.dir, tools: [], attended: true, allowsAll: false },
    model: { model: "test", baseUrl: server.url },
  });
  onTestFinished(() => chats.close());
  return { ...made, chats };
}

const until = <T>(found: () => T) => vi.waitUntil(found, { timeout: 30_000, interval: 5 });

async function answer(chat: Chat, given: ChatDecision, meanwhile?: () => void): Promise<ChatQuestion> {
  const question = await until(() => chat.view.question);
  meanwhile?.();
  chat.answer(question.callId, given);
  return question;
}

test("saves ask with a diff, never overwrite what changed, and are undone after a resume", async () => {
  const write = (command: string): [string, object] => ["write_dag", { name: "job", content: dag(command) }];
  const { project, chats, sent } = await attended([
    calling(
      ["write_dag", { name: "job", content: "steps: 3" }],
      write("echo no"),
      write("echo raced"),
      write("echo one"),
      write("echo two"),
    ),
    DONE,
    calling(write("echo three")),
    DONE,
  ]);
  const theirs = dag("echo theirs").replaceAll("\n", "\r\n");
  const chat = await chats.open();
  const sending = chat.send("Write it");
  expect(await answer(chat, { kind: "no", reason: "Too dull" })).toMatchObject({
    change: { created: true, diff: expect.stringMatching(/^@@ -0,0 \+1,4 @@\n\+type: graph/) },
  });
  await answer(chat, { kind: "once" }, () => project.write("dags/job.yaml", theirs));
  await answer(chat, { kind: "always" });
  expect(await sending).toBe("answered");
  expect(outcomes(chat.view.items).join("\n")).toMatch(
    /^invalid: .*\ndenied: .*Too dull\nfailed: .*has changed since.*\nsucceeded: .*\nsucceeded: /s,
  );
  expect(chat.view.items.at(-2)).toMatchObject({ saved: { dag: { name: "job", steps: [{ id: "only" }] } } });
  await chat.close();

  const resumed = await chats.resume(chat.view.id?.slice(0, -3));
  expect(resumed.view).toEqual(chat.view);
  const saved = project.read("dags/job.yaml");
  project.write("dags/job.yaml", "edited");
  await expect(resumed.undo()).rejects.toThrow("has changed since it was saved");
  expect(project.read("dags/job.yaml")).toBe("edited");
  project.write("dags/job.yaml", saved);
  await resumed.undo();
  await resumed.undo();
  expect(project.read("dags/job.yaml")).toBe(theirs);
  await expect(resumed.undo()).rejects.toThrow("nothing to undo");

  await resumed.compact();
  expect(await resumed.send("Once more")).toBe("answered");
  expect(project.read("dags/job.yaml")).toContain("echo three\r\n");
  expect(sent(2).map(({ role }) => role)).not.toContain("tool");
  expect(JSON.stringify(sent(2))).toMatch(
    /Write it.*Earlier turns were removed.*undid your last save.*Once more/,
  );
  expect(await chats.list()).toMatchObject([{ id: chat.view.id, title: "Write it", messages: 2 }]);
  const exported = await resumed.exportMarkdown(project.path("chat.md"));
  expect(readFileSync(exported, "utf8")).toMatch(/## You\n\nWrite it.*```diff\n@@/s);
  await expect(resumed.exportMarkdown(exported)).rejects.toThrow("exists");
});

test("messages queue, a reply streams, and each kind of interrupt leaves a chat that goes on", async () => {
  const { project, chats, sent } = await attended(
    [
      calling(["ask_user", { question: "Which?", options: ["a", "b"] }], ["run_dag", { name: "gated" }]),
      { text: "Half a reply", cut: "stall" },
      calling(["shell", { command: "touch ran" }]),
      calling(["run_dag", { name: "slow" }]),
      calling(["run_dag", { name: "gated" }]),
      { status: 400, error: "Bad day" },
      DONE,
    ],
    {
      "dags/slow.yaml": dag("sleep 60"),
      "dags/gated.yaml":
        'steps:\n  - {id: plan, run: echo plan, approval: {input: [WHY], required: [WHY]}}\n  - echo "$WHY" >> applied\n',
    },
  );
  const chat = await chats.open();
  const interrupted = async (text: string, ready: () => unknown): Promise<void> => {
    const sending = chat.send(text);
    await ready();
    chat.interrupt();
    expect(await sending).toBe("interrupted");
    expect(chat.view).toMatchObject({
      busy: false,
      question: undefined,
      streaming: undefined,
      unfinished: false,
    });
    expect(chat.view.items.every(({ done }) => done)).toBe(true);
  };
  await interrupted("First", async () => {
    expect(await answer(chat, { kind: "reply", text: "b" }, () => void chat.send("Queued"))).toMatchObject({
      options: ["a", "b"],
    });
    expect(chat.view.queued).toEqual(["Queued"]);
    await answer(chat, { kind: "always" });
    expect(await answer(chat, { kind: "once" })).toMatchObject({ title: "Approve step plan of gated?" });
    await answer(chat, { kind: "reply", text: "because" });
    await until(() => chat.view.streaming?.text === "Half a reply");
  });
  expect(project.read("dags/applied")).toBe("because\n");
  expect(
    sent(1)
      .slice(-3)
      .map(({ content }) => content),
  ).toEqual(["b", expect.stringContaining("succeeded"), "Queued"]);

  await interrupted("Second", () => until(() => chat.view.question));
  await interrupted("Third", async () => {
    await answer(chat, { kind: "once" });
    await until(() =>
      chat.view.items.some((item) => item.kind === "call" && item.run?.steps[0]?.status === "running"),
    );
    await expect(chats.resume()).rejects.toThrow("at work in another process");
  });
  await interrupted("Fourth", () => until(() => chat.view.question));
  expect([project.has("ran"), project.read("dags/applied")]).toEqual([false, "because\n"]);

  expect(await chat.send("Fifth")).toBe("failed");
  expect(chat.view.items.at(-1)).toMatchObject({ level: "error", text: expect.stringContaining("Bad day") });
  expect(await chat.proceed()).toBe("answered");
  expect((await chat.runs()).map(({ dag, status }) => `${dag} ${status}`)).toEqual([
    "gated aborted",
    "slow aborted",
    "gated succeeded",
  ]);
});

test("a model is saved with the config file's comments, and the tour touches nothing of the user's", async () => {
  const config =
    "# Mine\nllm:\n  provider: local # here\n  model: old\n  baseUrl: http://127.0.0.1:1\n  temperature: 0\n";
  const { project, chats } = await attended([], { "../home/config.yaml": config });
  await expect(chats.setModel({ provider: "zai", model: "glm-5" }, { save: true })).rejects.toThrow(
    "ZAI_API_KEY",
  );
  await chats.setModel({ provider: "openai", model: "gpt-5" }, { save: true });
  expect(project.read("../home/config.yaml")).toBe(
    "# Mine\nllm:\n  provider: openai # here\n  model: gpt-5\n  temperature: 0\n",
  );
  expect(chats.providers().flatMap(({ name, keyIsSet }) => (keyIsSet ? name : []))).toEqual([
    "anthropic",
    "openai",
    "gemini",
    "openrouter",
  ]);

  const tour = await chats.tour();
  while (tour.view.tour?.nextMessage) {
    const sending = tour.send(tour.view.tour.nextMessage);
    await answer(tour, { kind: "once" });
    expect(await sending).toBe("answered");
  }
  expect(outcomes(tour.view.items).join("\n")).toMatch(
    /^succeeded.*\ninvalid.*\nsucceeded: Saved.*7 words in\s+2 lines/s,
  );
  const [{ path = "" } = {}] = await tour.dags();
  await tour.close();
  expect([path.endsWith("word-report.yaml"), existsSync(path), await chats.list()]).toEqual([
    true,
    false,
    [],
  ]);
  expect(readdirSync(project.path("dags")).sort()).toEqual([".keep", "skills"]);
});

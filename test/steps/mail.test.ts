import { describe, expect, test, vi } from "vitest";
import { attachmentsOf, MAIL_PASSWORD, mailServer } from "../support/mail-server.ts";
import { Project, step } from "../support/project.ts";
import { runWithRecord } from "../support/runs.ts";
import { needsProgram } from "../support/terminal.ts";
import { certificate } from "../support/web-server.ts";

const ONE_MAIL = "steps: [{ id: send, action: mail.send, with: { to: a@example.test } }]";
const NOTICES = `error_mail: { to: oncall@example.test, prefix: "[BAD]", attach_logs: true }
      info_mail: { from: jobs@example.test, to: [team@example.test], prefix: "[OK]" }`;

test("mail.send logs in, and sends recipients, headers and attachments with secrets masked", async () => {
  const server = await mailServer();
  const project = new Project(
    {
      "report.csv": "key,s3cr3t-value\r\n",
      "blob.bin": Buffer.from([0, 255, 10, 13]),
      "main.yaml": `
      ${server.smtp()}
      type: graph
      secrets: [{ name: TOKEN, provider: env, key: HOST_TOKEN }]
      steps:
        - { id: who, run: echo duty@example.test, output: DUTY }
        - id: full
          depends: who
          action: mail.send
          with:
            from: Nächtlich <jobs@example.test>
            to: '\${DUTY}, "Lee, Kim" <kim@example.test>'
            cc: [cc@example.test]
            bcc: hidden@example.test
            subject: Größe $(date) \${TOKEN}
            message: "<b>key</b> \${TOKEN}\\n.\\nend"
            headers: { X-Job: "\${TOKEN}", Reply-To: desk@example.test }
            attachments: [report.csv, blob.bin]
            attach_logs: true
        - name: old
          command: echo ignored
          executor: { type: mail, config: { to: a@example.test, subject: old, message: "<html><p>Hi</p></html>" } }
        - { id: partly, depends: full, action: mail.send, with: { to: [a@example.test, nobody@example.test], subject: partly } }
        - { id: absent, depends: full, action: mail.send, with: { to: a@example.test, attachments: absent.txt } }
        - { id: unset, depends: full, action: mail.send, with: { to: "\${NO_ONE}" } }
        - { id: header, depends: full, action: mail.send, with: { to: a@example.test, headers: { Bcc: b@example.test } } }
    `,
    },
    { MAIL_PASSWORD, HOST_TOKEN: "s3cr3t-value" },
  );
  const run = await project.start();
  const full = server.titled("Größe $(date) *******");
  expect(full).toMatchObject({
    secure: true,
    recipients: ["duty", "kim", "cc", "hidden"].map((name) => `${name}@example.test`),
    mail: { from: { value: [{ name: "Nächtlich" }] }, replyTo: { text: "desk@example.test" }, html: false },
  });
  expect(full?.mail.text?.trimEnd()).toBe("<b>key</b> *******\n.\nend");
  expect([full?.mail.headers.get("x-job"), full?.mail.bcc]).toEqual(["*******", undefined]);
  expect(attachmentsOf(full)).toEqual({
    "report.csv": "key,*******\r\n",
    "blob.bin": "\0\xff\n\r",
    "1-who.out": "duty@example.test\n",
  });
  expect(server.titled("old")?.mail).toMatchObject({
    from: { text: "robot@example.test" },
    html: expect.stringContaining("<p>Hi</p>"),
  });
  expect(["partly", "absent", "unset", "header"].map((id) => step(run, id).error)).toEqual(
    ["refused the mail for nobody@", "does not exist", "not a mail address", "cannot be set as a header"].map(
      (part) => expect.stringContaining(part),
    ),
  );
  expect(server.deliveries).toHaveLength(3);
});

describe("a mail that cannot be sent gives the remedy", () => {
  const errorOf = async (smtp: string, env = {}) =>
    (await new Project({ "main.yaml": `${smtp}\n${ONE_MAIL}` }, env).start()).error;

  test("for a bad login, without the password", async () => {
    const server = await mailServer();
    expect(await errorOf(server.smtp().replace("${MAIL_PASSWORD}", "wrong-one"))).toMatch(
      /No login with \*+\. Check smtp.username and smtp.password/,
    );
  });

  test("for an unset password", async () => {
    const server = await mailServer();
    expect(await errorOf(server.smtp())).toContain("smtp.password refers to a variable that is not set");
  });

  test("for a missing server", async () => {
    expect(await errorOf("")).toContain("No mail server is set");
  });
});

test("TLS is verified when it is asked for, and never silently left out", async (context) => {
  needsProgram(context, "openssl");
  const project = new Project({}, { MAIL_PASSWORD });
  const secure = await mailServer({ secure: true, ...certificate(project) });
  const plain = await mailServer({ disabledCommands: ["STARTTLS"], allowInsecureAuth: true });
  project.write("main.yaml", `${plain.smtp("tls: starttls")}\n${ONE_MAIL}`);
  expect((await project.start()).error).toContain("STARTTLS");
  project.write("main.yaml", `${secure.smtp("tls: implicit")}\n${ONE_MAIL}`);
  expect((await project.start()).error).toContain("NODE_EXTRA_CA_CERTS");
  project.env.NODE_EXTRA_CA_CERTS = project.path("cert.pem");
  expect((await project.start()).error).toBeNull();
  expect([plain.deliveries.length, secure.deliveries.length]).toEqual([0, 1]);
});

test("a stop ends a mail that the server never answers, and is no failure to tell of", async () => {
  const onConnect = vi.fn();
  const server = await mailServer({ onConnect });
  const workflow = `${server.smtp()}\nmail_on: { failure: true }\nerror_mail: { to: a@example.test }\n${ONE_MAIL}`;
  const { child, result } = new Project({ "main.yaml": workflow }, { MAIL_PASSWORD }).spawn(
    "start",
    "--json",
    "main.yaml",
  );
  await vi.waitUntil(() => onConnect.mock.calls.length > 0, { timeout: 30_000 });
  child.kill("SIGINT");
  expect(JSON.parse((await result).stdout).status).toBe("aborted");
  expect(onConnect).toHaveBeenCalledOnce();
});

test("a failed run and its steps send one notice each, after retries, with masked logs", async () => {
  const server = await mailServer();
  const project = new Project(
    {
      "main.yaml": `
      name: nightly
      ${server.smtp()}
      ${NOTICES}
      mail_on: { failure: true, success: true }
      secrets: [{ name: TOKEN, provider: env, key: HOST_TOKEN }]
      handler_on:
        failure: { action: mail.send, with: { to: a@example.test, subject: "handler \${DAG_NAME}" } }
      steps:
        - { name: fetch, run: echo fetched, mail_on: { success: true } }
        - { name: each, foreach: { items: [1, 2], steps: [{ action: noop }] }, mail_on: { failure: true } }
        - name: load
          run: echo "bad key $TOKEN" >&2; exit 4
          retry_policy: { limit: 1 }
          mail_on_error: true
    `,
    },
    { MAIL_PASSWORD, HOST_TOKEN: "s3cr3t-value" },
  );
  const run = await project.start();
  expect(server.deliveries.map(({ mail, recipients }) => `${mail.subject} ${recipients}`)).toEqual([
    "[OK] nightly, step fetch (succeeded) team@example.test",
    "[BAD] nightly, step load (failed) oncall@example.test",
    "handler nightly a@example.test",
    "[BAD] nightly (failed) oncall@example.test",
  ]);
  const [fetched, loaded, , ended] = server.deliveries;
  expect(ended?.mail.text).toContain(`Run: ${run.runId}`);
  expect(ended?.mail.text).toContain('Step "load" failed: exited with code 4: bad key *******');
  expect(attachmentsOf(fetched)).toEqual({});
  expect(attachmentsOf(loaded)).toEqual({ "3-load.2.err": "bad key *******\n" });
  expect(attachmentsOf(ended)).toMatchObject({ ...attachmentsOf(loaded), "1-fetch.out": "fetched\n" });
});

test("a pause is told, and a success when mail_on says so", async () => {
  const server = await mailServer();
  const project = new Project(
    {
      "main.yaml": `
      ${server.smtp()}
      ${NOTICES}
      wait_mail: { to: boss@example.test }
      params: [{ name: TELL, type: boolean, default: true }]
      mail_on: { wait: true, success: "\${TELL}" }
      steps: [{ id: gate, action: noop, approval: { prompt: Ship it? } }]
    `,
    },
    { MAIL_PASSWORD },
  );
  await project.run("approve", "--run-id", (await project.start()).runId);
  await project.run("approve", "--run-id", (await project.start("--", "TELL=false")).runId);
  expect(server.deliveries.map(({ mail }) => mail.subject)).toEqual([
    "main (waiting)",
    "[OK] main (succeeded)",
    "main (waiting)",
  ]);
  expect(server.deliveries[0]?.mail.text).toContain("gate: waiting - Ship it?");
});

test("a failed set-up is told", async () => {
  const server = await mailServer();
  const project = new Project(
    {
      "unready.yaml": `
      ${server.smtp()}
      ${NOTICES}
      mail_on: { failure: true }
      secrets: [{ name: A, provider: file, key: absent }]
      steps: [{ action: noop }]
    `,
    },
    { MAIL_PASSWORD },
  );
  await project.run("start", "unready.yaml");
  expect(server.deliveries.map(({ mail }) => mail.subject)).toEqual(["[BAD] unready (failed)"]);
});

test("a notice that fails is only a warning", async () => {
  const server = await mailServer();
  const project = new Project(
    {
      "unheard.yaml": `${server.smtp()}\nmail_on: { success: true }\ninfo_mail: { to: nobody@example.test }\nsteps: [{ action: noop }]`,
    },
    { MAIL_PASSWORD },
  );
  const { code, stderr, run } = await runWithRecord(project, "start", "unheard.yaml");
  expect([code, run.status]).toEqual([0, "succeeded"]);
  expect(stderr).toMatch(/The success mail about unheard failed.*No such user/s);
});

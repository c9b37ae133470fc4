import { resolve } from "node:path";
import type { Command } from "commander";
import { oneLine } from "../base/display-text.ts";
import { UserError } from "../base/user-error.ts";
import type { SecretOrigin } from "../runtime/setup/run-secrets.ts";
import type { IssuedWebhook, WebhookRecord, Webhooks } from "../schedule/webhooks.ts";
import { renderTable } from "../tui/table.ts";
import { settingsOf, withEngine } from "./context.ts";
import { note, print, printJson, stdoutStyle } from "./output.ts";

interface Options {
  readonly secretEnv?: string;
  readonly secretFile?: string;
  readonly token: boolean;
  readonly json?: boolean;
}

type Verb = "create" | "rotate" | "disable" | "enable" | "delete";
type Change = (
  webhooks: Webhooks,
  dag: string,
  options: Options,
) => Promise<WebhookRecord & Partial<IssuedWebhook>>;

const CHANGES: Readonly<Record<Verb, Change>> = {
  create: (webhooks, dag, options) =>
    webhooks.create(dag, { token: options.token, secret: secretOf(options) }),
  rotate: (webhooks, dag) => webhooks.rotate(dag),
  disable: (webhooks, dag) => webhooks.setEnabled(dag, false),
  enable: (webhooks, dag) => webhooks.setEnabled(dag, true),
  delete: (webhooks, dag) => webhooks.delete(dag),
};

/** Stdout gets the token and nothing else, so that a script can keep it. */
export function changeWebhook(verb: Verb, dag: string, command: Command): Promise<void> {
  const options = command.opts<Options>();
  return withEngine(settingsOf(command), async ({ webhooks }) => {
    const webhook = await CHANGES[verb](webhooks, dag, options);
    if (options.json) return printJson(webhook);
    if (webhook.token) print(webhook.token);
    if (verb !== "create" && verb !== "rotate") return note(`The webhook of ${webhook.dag} is ${verb}d.`);
    note(`POST to /api/v1/webhooks/${encodeURIComponent(webhook.dag)} with ${credentials(webhook)}.`);
    if (webhook.token) note('Send the token as "Authorization: Bearer <token>". It cannot be shown again.');
    if (!webhook.enabled) note(`The webhook is disabled. Turn it on with "dagwright webhook enable ${dag}".`);
  });
}

export function listWebhooks(command: Command): Promise<void> {
  return withEngine(settingsOf(command), async ({ webhooks }) => {
    const all = await webhooks.list();
    if (command.opts<Options>().json) return printJson(all);
    if (all.length === 0) return note('There are no webhooks. Make one with "dagwright webhook create DAG".');
    const rows = all.map((webhook) =>
      [webhook.dag, webhook.enabled ? "enabled" : "disabled", credentials(webhook)].map((cell) =>
        oneLine(cell, 500),
      ),
    );
    print(renderTable(["DAG", "STATE", "REQUIRES"], rows, stdoutStyle));
  });
}

function secretOf({ secretEnv: variable, secretFile }: Options): SecretOrigin | undefined {
  if (variable === undefined) return secretFile === undefined ? undefined : { file: resolve(secretFile) };
  // The message leaves the text out, in case it is the secret itself.
  if (/^[A-Z_][A-Z\d_]*$/.test(variable)) return { variable };
  throw new UserError(
    "--secret-env takes a variable's name in capitals, such as HOOK_SECRET, and not its value.",
  );
}

function credentials({ hasToken, secret }: WebhookRecord): string {
  const signature =
    secret && `a signature by the secret in ${"file" in secret ? secret.file : `$${secret.variable}`}`;
  return [hasToken && "the token", signature].filter(Boolean).join(" and ");
}

import { oneLine, stripControls } from "../../base/display-text.ts";
import type { Notice } from "../../runtime/host.ts";
import { Options } from "../options.ts";
import { attachLogs, deliver, readEnvelope, readServer } from "./smtp.ts";

const BLOCKS = { success: "info_mail", failure: "error_mail", wait: "wait_mail" } as const;

/** Sends the mail that `mail_on` asks for. It is plain text, since errors and prompts may quote outside text. */
export async function sendNotice(notice: Notice): Promise<void> {
  const { event, loaded, state, step, secrets } = notice;
  const { blocks } = loaded.dag;
  if (!step && !new Options(blocks.mail_on, notice, "mail_on").flag(event)) return;
  const block = event === "wait" && !blocks.wait_mail && blocks.info_mail ? "info_mail" : BLOCKS[event];
  const options = new Options(blocks[block], notice, block);
  const server = readServer(notice);
  const steps = step ? [step] : [...state.steps.values()];
  const logs = steps.map(({ stdoutFile, stderrFile, result }) => ({
    stdoutFile,
    stderrFile,
    exitCode: result.exitCode,
  }));
  const subject = `${options.text("prefix") ?? ""} ${headline(notice)}`;
  const mail = {
    ...readEnvelope(options, server, notice),
    subject: oneLine(secrets.mask(subject), 200),
    text: stripControls(secrets.mask(report(notice))),
    headers: { "Auto-Submitted": "auto-generated" },
    attachments: options.flag("attach_logs") ? attachLogs(logs, secrets) : [],
  };
  await deliver(mail, server, notice.signal);
}

function headline({ state, step, status }: Notice): string {
  return `${state.started.dag}${step ? `, step ${step.name}` : ""} (${status})`;
}

function report(notice: Notice): string {
  const { state, step, error, event } = notice;
  const steps = (step ? [step] : [...state.steps.values()]).map(({ name, result }) => {
    const detail = result.status === "waiting" ? result.question?.prompt : result.error;
    return `  ${name}: ${result.status}${detail ? ` - ${oneLine(detail, 500)}` : ""}`;
  });
  const paragraphs = [
    `${headline(notice)}\nRun: ${state.runId}\nStarted: ${new Date(state.startedAt).toISOString()}`,
    step ? undefined : error,
    `Steps:\n${steps.join("\n")}`,
    `To see ${event === "wait" ? "how to answer" : "more"}: dagwright status --run-id ${state.runId}`,
  ];
  return `${paragraphs.filter(Boolean).join("\n\n")}\n`;
}

import { UserError } from "../../base/user-error.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import { checkHeaderValue, checkToken } from "../../values/header.ts";
import { expandMessage, type Mailbox } from "../../values/mail.ts";
import { Options } from "../options.ts";
import { attachFile, attachLogs, deliver, readEnvelope, readMailboxes, readServer } from "./smtp.ts";

type Header = { key: string; value: string | Mailbox[] };

/** These would add recipients, or change how the body is read, past the checks on the options that set them. */
const RESERVED_HEADER =
  /^(?:from|to|cc|bcc|subject|mime-version|content-(?:type|transfer-encoding)|resent-.*)$/i;
const ADDRESS_HEADER = /^(?:reply-to|sender)$/i;

export const sendMail: Executor = async (context) => {
  const { scope, secrets, loaded } = context;
  const options = Options.of(context);
  const server = readServer(context);
  const logged = options.flag("attach_logs")
    ? loaded.dag.steps.flatMap(({ name }) => scope.step(name) ?? [])
    : [];
  const mail = {
    ...readEnvelope(options, server, context),
    ...expandMessage(String(options.written.message ?? ""), scope, secrets, options.name("message")),
    subject: headerText(options, "subject", context),
    headers: readHeaders(options.block("headers"), context),
    attachments: [
      ...options.paths("attachments").map((path) => attachFile(path, secrets, options.name("attachments"))),
      ...attachLogs(logged, secrets),
    ],
  };
  await deliver(mail, server, context.signal);
  return {};
};

function readHeaders(headers: Options, context: StepContext): Header[] {
  return Object.keys(headers.written).map((name) => {
    if (RESERVED_HEADER.test(checkToken(name, "A header's name")))
      throw new UserError(`${headers.name(name)} cannot be set as a header. Use the step's own options.`);
    const isAddress = ADDRESS_HEADER.test(name);
    return {
      key: name,
      value: isAddress ? readMailboxes(headers, name, context) : headerText(headers, name, context),
    };
  });
}

/** A YAML block ends in a line break that its author did not mean. */
function headerText(options: Options, key: string, { secrets }: StepContext): string {
  return checkHeaderValue(secrets.mask(options.text(key) ?? "").trimEnd(), options.name(key));
}

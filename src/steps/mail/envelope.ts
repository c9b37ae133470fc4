import type { SendMailOptions } from "nodemailer";
import { UserError } from "../../base/user-error.ts";
import { expandAddresses, type Mailbox } from "../../values/mail.ts";
import type { Options } from "../options.ts";
import type { MailContext, SmtpServer } from "./smtp.ts";

export function readMailboxes(options: Options, key: string, { scope, secrets }: MailContext): Mailbox[] {
  return [options.written[key] ?? []]
    .flat()
    .flatMap((written) => expandAddresses(String(written), scope, options.name(key)))
    .map(({ name, address }) => ({ name: secrets.mask(name), address }));
}

/** Sender and recipients. Without a sender, the login is used if it is an address. */
export function readEnvelope(
  options: Options,
  { username }: SmtpServer,
  context: MailContext,
): SendMailOptions {
  const read = (key: string): Mailbox[] => readMailboxes(options, key, context);
  const [from = username.includes("@") ? { name: "", address: username } : undefined] = read("from");
  const [to, cc, bcc] = [read("to"), read("cc"), read("bcc")];
  if (to.length + cc.length + bcc.length === 0)
    throw new UserError(`The mail has no recipient. Give an address as ${options.name("to")}.`);
  if (!from) throw new UserError(`The mail has no sender. Give an address as ${options.name("from")}.`);
  return { from, to, cc, bcc };
}

import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { Readable } from "node:stream";
import { type Attachment, createTransport, type NodemailerError, type SendMailOptions } from "nodemailer";
import { oneLine } from "../../base/display-text.ts";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { readTail } from "../../runtime/output-stream.ts";
import { expandAddresses, type Mailbox } from "../../values/mail.ts";
import { findReferences } from "../../values/references.ts";
import type { StepValues } from "../../values/scope.ts";
import { MASK, type Secrets, SHORTEST_UNDECLARED } from "../../values/secrets.ts";
import { sizeOfInput } from "../file/disk.ts";
import { Options } from "../options.ts";

const PATIENCE_MS = 30_000;

/** Servers refuse large mail, and a notice that does not arrive is worse than a log that is cut. */
const LOG_BYTES = 2 ** 20;
const ALL_LOGS_BYTES = 8 * LOG_BYTES;

/** What sending needs of a step's context. A notification has the same. */
type MailContext = Pick<
  StepContext,
  "loaded" | "scope" | "workingDir" | "secrets" | "signal" | "hostVariable"
>;

interface SmtpServer {
  readonly host: string;
  readonly port: number;
  readonly tls: "auto" | "implicit" | "starttls" | "none";
  readonly username: string;
  readonly password: string;
}

export function readServer(context: MailContext): SmtpServer {
  const { loaded, hostVariable, secrets } = context;
  const smtp = new Options(loaded.dag.blocks.smtp, context, "smtp").withHost(hostVariable);
  const host = defined(smtp, "host");
  if (host === "") throw new UserError('No mail server is set. Give "host" under "smtp" at the top level.');
  const asSecret = (variable: string): string | undefined => {
    const value = hostVariable(variable);
    // The source is spelled as the run's own secrets are, so that a resumed run can read it again.
    if (value !== undefined && value.length >= SHORTEST_UNDECLARED)
      secrets.add(JSON.stringify({ variable }), value);
    return value;
  };
  const tls = smtp.choice("tls", ["auto", "implicit", "starttls", "none"]) ?? "auto";
  const port = smtp.number("port") || (tls === "implicit" ? 465 : 587);
  if (!Number.isInteger(port) || port < 0 || port > 65535)
    throw new UserError(`smtp.port is ${port}, which is not a port. Give a number from 1 to 65535.`);
  return {
    host,
    port,
    tls: tls === "auto" && port === 465 ? "implicit" : tls,
    username: defined(smtp, "username"),
    password: defined(smtp.withHost(asSecret), "password"),
  };
}

/** Throws a `UserError` unless the server took the mail for every recipient. */
export async function deliver(mail: SendMailOptions, server: SmtpServer, signal: AbortSignal): Promise<void> {
  const { host, port, tls, username, password } = server;
  // Nobody can listen in on this machine's own relay, whose certificate is seldom a valid one.
  const isLocal = tls === "auto" && /^(?:localhost|127\.0\.0\.1|::1)$/i.test(host);
  const transport = createTransport({
    host,
    port,
    secure: tls === "implicit",
    requireTLS: tls === "starttls" || (tls === "auto" && username !== "" && !isLocal),
    ignoreTLS: tls === "none",
    tls: { rejectUnauthorized: !isLocal },
    auth: username === "" ? undefined : { user: username, pass: password },
    connectionTimeout: PATIENCE_MS,
    greetingTimeout: PATIENCE_MS,
    socketTimeout: 4 * PATIENCE_MS,
    socketCloseTimeout: 0,
    disableFileAccess: true,
    disableUrlAccess: true,
  });
  const { rejected } = await transport.sendMail({ ...mail, signal }).catch((error: NodemailerError) => {
    const cause = password === "" ? errorMessage(error) : errorMessage(error).replaceAll(password, MASK);
    throw new UserError(
      `Mail could not be sent through ${host}:${port}: ${oneLine(cause, 300)}. ${remedy(error)}`,
    );
  });
  if (rejected.length === 0) return;
  throw new UserError(
    `${host}:${port} refused the mail for ${rejected.join(", ")}; the other recipients were sent it. Check the addresses.`,
  );
}

/** Refuses a reference to an unset variable, whose own text would otherwise be sent as the login. */
function defined(smtp: Options, key: string): string {
  const text = smtp.text(key) ?? "";
  const written = findReferences(String(smtp.written[key] ?? ""));
  if (!written.some((reference) => reference.braced && text.includes(reference.text))) return text;
  throw new UserError(
    `${smtp.name(key)} refers to a variable that is not set. Export it, or define it in the workflow.`,
  );
}

function remedy(error: NodemailerError): string {
  const code = errorCode(error);
  if (code === "EAUTH" || error.responseCode === 530) return "Check smtp.username and smtp.password.";
  if (code === "EENVELOPE") return "Check the sender and the recipients.";
  if (code === "EMESSAGE") return "Check the mail's size and content.";
  if (/certificate/i.test(error.message)) return "Name the certificate's issuer in NODE_EXTRA_CA_CERTS.";
  if (code === "ETLS") return 'Check smtp.port, or set smtp.tls to "none" to do without encryption.';
  return "Check smtp.host, smtp.port and smtp.tls, and that the server is running.";
}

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

export function attachFile(path: string, secrets: Secrets, field: string): Attachment {
  sizeOfInput(path, field);
  return {
    filename: secrets.mask(basename(path)),
    content: Readable.from(masked(path, secrets), { objectMode: false }),
    contentTransferEncoding: "base64",
    contentDisposition: "attachment",
  };
}

/** The ends of the logs that are not empty, those of failed steps first. */
export function attachLogs(steps: readonly StepValues[], secrets: Secrets): Attachment[] {
  const paths = steps
    .toSorted((a, b) => Number(Boolean(b.exitCode)) - Number(Boolean(a.exitCode)))
    .flatMap(({ stderrFile, stdoutFile }) => [stderrFile ?? [], stdoutFile ?? []].flat());
  const attachments: Attachment[] = [];
  let room = ALL_LOGS_BYTES;
  for (const path of new Set(paths)) {
    if (room < LOG_BYTES) break;
    const tail = secrets.mask(readTail(path, LOG_BYTES));
    room -= Buffer.byteLength(tail);
    if (tail !== "")
      attachments.push({
        filename: basename(path),
        content: `${tail}\n`,
        contentType: "text/plain; charset=utf-8",
      });
  }
  return attachments;
}

/** A binary file is left as it is, since a mask would corrupt it. */
async function* masked(path: string, secrets: Secrets): AsyncGenerator<Buffer> {
  const ready: Buffer[] = [];
  const mask = secrets.maskStream({ write: (chunk) => ready.push(chunk) });
  let isBinary: boolean | undefined;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    isBinary ??= chunk.includes(0) || chunk.toString("latin1", 0, 5) === "%PDF-";
    if (isBinary) ready.push(chunk);
    else mask.write(chunk);
    yield* ready.splice(0);
  }
  mask.flush();
  yield* ready;
}

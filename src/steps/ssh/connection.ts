import { existsSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import ssh2, { type AnyAuthMethod, type Client, type ParsedKey } from "ssh2";
import { LONGEST_TIMER_MS } from "../../base/async.ts";
import { oneLine } from "../../base/display-text.ts";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import { hostKeyCheck } from "./host-key.ts";
import type { Login, SshTarget } from "./target.ts";

/** How long a host gets, beyond any grace time, to answer once its step has been stopped. */
export const PATIENCE_MS = 3000;
const KEEPALIVE = { keepaliveInterval: 15_000, keepaliveCountMax: 4 };
const RETRY_DELAYS_MS = [100, 200, 400, 800, 1600];

const DEFAULT_KEYS = ["id_rsa", "id_ecdsa", "id_ed25519", "id_dsa"];

export interface SshConnection {
  readonly client: Client;
  /** How messages refer to the host. */
  readonly name: string;
}

interface Hop {
  readonly client: Client;
  close(): void;
}

interface Attempt {
  readonly label: string;
  readonly method: AnyAuthMethod;
}

/** sshd hangs up on some connections when many log in at once, as parallel steps do. */
class TurnedAway extends UserError {}

/** `signal` ends only the connecting: `work` has to wind down by itself. */
export async function withConnection<Result>(
  target: SshTarget,
  signal: AbortSignal,
  work: (connection: SshConnection) => Promise<Result>,
): Promise<Result> {
  const hops: Hop[] = [];
  try {
    for (const login of target.bastion ? [target.bastion, target.login] : [target.login])
      hops.unshift(await logInPatiently(login, target, hops[0]?.client, signal));
    const [{ client }] = hops as [Hop];
    return await work({ client, name: target.login.name });
  } finally {
    for (const hop of hops) hop.close();
  }
}

/** Waits for the channel that `request` asks for, which `what` names. */
export async function openChannel<Channel>(
  { name }: SshConnection,
  what: string,
  signal: AbortSignal,
  request: (opened: (error: Error | undefined, channel: Channel) => void) => void,
): Promise<Channel> {
  signal.throwIfAborted();
  const { promise, resolve, reject } = deferred<Channel>();
  const abort = (): void => reject(signal.reason);
  signal.addEventListener("abort", abort);
  try {
    request((error, channel) => (error ? reject(error) : resolve(channel)));
    return await promise;
  } catch (error) {
    const cause = oneLine(errorMessage(error), 200);
    throw new UserError(
      `Could not open ${what} on ${name}: ${cause}. Check that sshd allows it for this user.`,
    );
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

async function logInPatiently(
  login: Login,
  target: SshTarget,
  bastion: Client | undefined,
  signal: AbortSignal,
): Promise<Hop> {
  for (const delay of RETRY_DELAYS_MS) {
    try {
      return await logIn(login, target, bastion, signal);
    } catch (error) {
      if (!(error instanceof TurnedAway)) throw error;
      await sleep(delay * (1 + Math.random()), undefined, { signal });
    }
  }
  return logIn(login, target, bastion, signal);
}

async function logIn(
  login: Login,
  target: SshTarget,
  bastion: Client | undefined,
  signal: AbortSignal,
): Promise<Hop> {
  const credentials = new Credentials(login, target.agent);
  const check = await hostKeyCheck(login, target);
  signal.throwIfAborted();
  const client = new ssh2.Client();
  let socket: Duplex | undefined;
  const close = (): void => {
    client.end();
    socket?.destroy();
  };
  const { promise, resolve, reject } = deferred<void>();
  const unreachable = (cause: string, Kind = UserError): UserError =>
    new Kind(
      `Could not connect to ${login.name}${bastion ? " from the bastion" : ""}: ${cause}. ` +
        "Check host and port, and that sshd runs there.",
    );
  let hasShakenHands = false;

  const start = (sock: Duplex): void => {
    socket = sock;
    client.connect({
      ...KEEPALIVE,
      sock,
      username: login.user,
      readyTimeout: 0,
      algorithms: { serverHostKey: check.algorithms },
      authHandler: (accepted) => credentials.next(accepted),
      hostVerifier: (key: Buffer) => {
        const refusal = check.refusal(key);
        if (refusal) reject(refusal);
        return !refusal;
      },
    });
  };
  client.on("handshake", () => {
    hasShakenHands = true;
  });
  client.on("ready", resolve);
  client.on("change password", () =>
    reject(
      new UserError(
        `The password of ${login.user} on ${login.name} has expired. Log in by hand to change it.`,
      ),
    ),
  );
  // These stay after the login, when whatever is under way learns of a failure by its channel closing.
  client.on("close", () =>
    reject(unreachable("it closed the connection", hasShakenHands ? UserError : TurnedAway)),
  );
  client.on("error", (error) => {
    const cause = oneLine(error.message, 200);
    if (error.level === "agent") return credentials.note(`ssh-agent failed (${cause}): check SSH_AUTH_SOCK.`);
    if (hasShakenHands && error.level !== "client-authentication") credentials.note(`It hung up: ${cause}.`);
    const wasDropped = errorCode(error) === "ECONNRESET" || /before handshake/.test(cause);
    reject(hasShakenHands ? credentials.refusal() : unreachable(cause, wasDropped ? TurnedAway : UserError));
  });

  const abort = (): void => reject(signal.reason);
  signal.addEventListener("abort", abort);
  const timer = setTimeout(
    () => reject(unreachable(`no login within the timeout of ${target.timeoutMs / 1000}s`)),
    Math.min(target.timeoutMs, LONGEST_TIMER_MS),
  );
  try {
    if (!bastion) start(connect({ host: login.host, port: login.port, noDelay: true }));
    bastion?.forwardOut("127.0.0.1", 0, login.host, login.port, (error, channel) =>
      error ? reject(unreachable(oneLine(errorMessage(error), 200))) : start(channel),
    );
    await promise;
    return { client, close };
  } catch (error) {
    close();
    throw error;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}

function deferred<Result>(): {
  promise: Promise<Result>;
  resolve(result: Result): void;
  reject(error: unknown): void;
} {
  let settle = { resolve: (_result: Result): void => {}, reject: (_error: unknown): void => {} };
  const promise = new Promise<Result>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}

/** The ways to log in to one host, handed out one at a time. */
class Credentials {
  readonly #login: Login;
  readonly #untried: Attempt[];
  readonly #tried = new Set<string>();
  /** What could not be used, and why. */
  readonly #notes: string[] = [];
  #accepted: readonly string[] = [];

  constructor(login: Login, agent: string | undefined) {
    this.#login = login;
    if (login.unsetPassword) this.#notes.push(login.unsetPassword);
    // A server allows few tries, so what the author named comes before what is merely found.
    this.#untried = login.key
      ? [...this.#namedKey(login.key, agent), ...this.#password()]
      : [...this.#password(), ...this.#defaultKeys(), ...this.#agent(agent)];
  }

  /** `accepted` is what the server would take now, which is null until it has been asked. */
  next(accepted: readonly string[] | null): AnyAuthMethod | false {
    if (accepted === null) return { type: "none", username: this.#login.user };
    this.#accepted = accepted;
    const index = this.#untried.findIndex(({ method: { type } }) =>
      accepted.includes(type === "agent" ? "publickey" : type),
    );
    const [attempt] = index === -1 ? [] : this.#untried.splice(index, 1);
    if (attempt) this.#tried.add(attempt.label);
    return attempt?.method ?? false;
  }

  note(text: string): void {
    this.#notes.push(text);
  }

  refusal(): UserError {
    const { name, user } = this.#login;
    const tried =
      this.#tried.size > 0 ? `Tried ${[...this.#tried].join(", ")}.` : "There was nothing to try.";
    return new UserError(
      [
        `The login as ${user} to ${name} was refused. ${tried} The server accepts: ${this.#accepted.join(", ")}.`,
        ...this.#notes,
        "Check user, and set key or password to one that the host knows.",
      ].join(" "),
    );
  }

  #namedKey(path: string, agent: string | undefined): Attempt[] {
    const key = readKey(path);
    if (!("problem" in key)) return [this.#withKey(path, key)];
    if (!key.locked || !agent) throw new UserError(key.problem);
    this.note(key.problem);
    return this.#agent(agent);
  }

  #defaultKeys(): Attempt[] {
    const paths = DEFAULT_KEYS.map((name) => join(homedir(), ".ssh", name)).filter((path) =>
      existsSync(path),
    );
    return paths.flatMap((path) => {
      const key = readKey(path);
      if (!("problem" in key)) return [this.#withKey(path, key)];
      this.note(key.problem);
      return [];
    });
  }

  #withKey(path: string, key: ParsedKey): Attempt {
    return { label: `the key ${path}`, method: { type: "publickey", username: this.#login.user, key } };
  }

  #agent(agent: string | undefined): Attempt[] {
    return agent
      ? [{ label: "ssh-agent", method: { type: "agent", username: this.#login.user, agent } }]
      : [];
  }

  #password(): Attempt[] {
    const { user: username, password } = this.#login;
    if (password === undefined) return [];
    const methods: AnyAuthMethod[] = [
      { type: "password", username, password },
      {
        type: "keyboard-interactive",
        username,
        prompt: (_name, _instructions, _language, prompts, answer) =>
          answer(prompts.map(({ echo }) => (echo ? "" : password))),
      },
    ];
    return methods.map((method) => ({ label: "the password", method }));
  }
}

function readKey(path: string): ParsedKey | { problem: string; locked?: boolean } {
  let content: Buffer;
  try {
    content = readFileSync(path);
  } catch (error) {
    const cause =
      errorCode(error) === "ENOENT" ? "does not exist" : `cannot be read (${errorMessage(error)})`;
    const remedy = path.includes("$")
      ? "SSH fields do not see host variables: write ~ for your home, or import the variable under env."
      : "Give the path of a private key.";
    return { problem: `The SSH key ${path} ${cause}. ${remedy}` };
  }
  const key: ParsedKey | Error | undefined = ssh2.utils.parseKey(content);
  if (key instanceof Error && /passphrase/i.test(key.message))
    return {
      problem: `The SSH key ${path} has a passphrase. Load it into ssh-agent with ssh-add.`,
      locked: true,
    };
  if (key && !(key instanceof Error) && key.isPrivateKey()) return key;
  return {
    problem:
      `The SSH key ${path} is not a private key in OpenSSH or traditional PEM format. ` +
      "Name the file without .pub, or convert it with ssh-keygen -p.",
  };
}

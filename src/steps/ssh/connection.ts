import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import ssh2, { type Client } from "ssh2";
import { oneLine } from "../../base/display-text.ts";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import { Credentials } from "./credentials.ts";
import { hostKeyCheck } from "./host-key.ts";
import type { Login, Target } from "./target.ts";

export interface Connection {
  readonly client: Client;
  /** How messages refer to the host. */
  readonly name: string;
}

/** How long a host gets, beyond any grace time, to answer once its step has been stopped. */
export const PATIENCE_MS = 3000;
const KEEPALIVE = { keepaliveInterval: 15_000, keepaliveCountMax: 4 };
const RETRY_DELAYS_MS = [100, 200, 400, 800, 1600];
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** sshd hangs up on some connections when many log in at once, as parallel steps do. */
class TurnedAway extends UserError {}

/** `signal` ends only the connecting: `work` has to wind down by itself. */
export async function withConnection<Result>(
  target: Target,
  signal: AbortSignal,
  work: (connection: Connection) => Promise<Result>,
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
  { name }: Connection,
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

interface Hop {
  readonly client: Client;
  close(): void;
}

async function logInPatiently(
  login: Login,
  target: Target,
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
  target: Target,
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

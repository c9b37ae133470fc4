import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import ssh2, { type AnyAuthMethod, type ParsedKey } from "ssh2";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import type { Login } from "./target.ts";

const DEFAULT_KEYS = ["id_rsa", "id_ecdsa", "id_ed25519", "id_dsa"];

interface Attempt {
  readonly label: string;
  readonly method: AnyAuthMethod;
}

/** The ways to log in to one host, handed out one at a time. */
export class Credentials {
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

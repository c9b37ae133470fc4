import { homedir } from "node:os";
import { join } from "node:path";
import type { JsonObject } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { wholeReference } from "../../values/references.ts";
import { resolve } from "../../values/scope.ts";
import { Options, readDuration } from "../options.ts";

export interface Login {
  /** How messages refer to the host. */
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly key?: string;
  readonly password?: string;
  /** Says that the password refers to a variable that is not there. */
  readonly unsetPassword?: string;
}

export interface SshTarget {
  readonly login: Login;
  readonly bastion?: Login;
  /** Absent where host keys are not checked. */
  readonly knownHostFile?: string;
  readonly agent?: string;
  readonly timeoutMs: number;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const UNDEFINED_REMEDY = "SSH fields do not see host variables: define it under env, params or secrets.";

/** The step's own connection options, laid over the DAG's `ssh` block. */
export function readTarget(context: StepContext, own: JsonObject): SshTarget {
  const inRunFolder = { scope: context.scope, workingDir: context.run.workingDir };
  const step = new Options(own, inRunFolder, "with");
  const root = new Options(context.loaded.dag.blocks.ssh, inRunFolder, "ssh");
  const holder = (key: string): Options => (step.has(key) ? step : root);
  const bastion = holder("bastion").block("bastion");
  const isStrict = holder("strict_host_key").flag("strict_host_key") ?? true;
  const file = holder("known_host_file").path("known_host_file") ?? join(homedir(), ".ssh", "known_hosts");
  return {
    login: readLogin(holder, "", context),
    bastion: bastion.has("host") ? readLogin(() => bastion, "the bastion ", context) : undefined,
    knownHostFile: isStrict ? file : undefined,
    agent: context.hostVariable("SSH_AUTH_SOCK"),
    timeoutMs: readDuration(holder("timeout"), "timeout") || DEFAULT_TIMEOUT_MS,
  };
}

function readLogin(holder: (key: string) => Options, role: string, { scope, secrets }: StepContext): Login {
  const required = (key: string, form: RegExp, expected: string): string => {
    const text = holder(key).text(key)?.trim() ?? "";
    if (form.test(text)) return text;
    const remedy = text.includes("$") ? UNDEFINED_REMEDY : `Give ${expected}.`;
    throw new UserError(
      `${holder(key).name(key)} is "${text.slice(0, 300)}", which cannot be used. ${remedy}`,
    );
  };
  const host = required(
    "host",
    /^(?:\w[\w.-]{0,254}|\[?[\da-f]*:[\da-f]*:[\w:.%]*\]?)$/i,
    "a name or address alone",
  ).replace(/^\[|\]$/g, "");
  const user = required("user", /^[^\p{Cc}$]+\$?$/u, "a user name");
  const port = (holder("port").has("port") && Number(required("port", /^\d+$/, "a number"))) || 22;
  if (port > 65_535) throw new UserError(`${holder("port").name("port")} is ${port}. Give one up to 65535.`);
  const key = holder("key").text("key") ? holder("key").path("key") : undefined;
  const login = { name: `${role}${host} port ${port}`, host, port, user, key };

  const options = holder("password");
  const password = options.text("password");
  const reference = wholeReference(String(options.written.password ?? ""));
  if (reference?.text.startsWith("${") && password === reference.text && !resolve(reference, scope))
    return {
      ...login,
      unsetPassword: `${options.name("password")} is ${password}, which is not set. ${UNDEFINED_REMEDY}`,
    };
  secrets.addPassword(`the SSH password of ${user}`, password);
  return { ...login, password: password || undefined };
}

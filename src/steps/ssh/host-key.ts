import { createHash, createHmac } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { ServerHostKeyAlgorithm } from "ssh2";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import { singleQuoted } from "../../values/words.ts";
import type { Login, SshTarget } from "./target.ts";

const ALGORITHMS: readonly ServerHostKeyAlgorithm[] = [
  "ssh-ed25519",
  "ecdsa-sha2-nistp256",
  "ecdsa-sha2-nistp384",
  "ecdsa-sha2-nistp521",
  "rsa-sha2-512",
  "rsa-sha2-256",
  "ssh-rsa",
];

interface HostKeyCheck {
  /** Those that we have a key for come first: a server shows only one of its keys. */
  readonly algorithms: ServerHostKeyAlgorithm[];
  refusal(key: Buffer): UserError | undefined;
}

interface HostKey {
  readonly type: string;
  readonly blob: Buffer;
  readonly line: number;
}

/** What a `known_hosts` file says of one host. */
interface KnownKeys {
  readonly trusted: HostKey[];
  readonly revoked: HostKey[];
  readonly authorities: HostKey[];
}

/** Without a file, any key will do. */
export async function hostKeyCheck(
  login: Login,
  { knownHostFile: file, bastion }: SshTarget,
): Promise<HostKeyCheck> {
  if (file === undefined) return { algorithms: [...ALGORITHMS], refusal: () => undefined };
  const known = findKnownKeys(await readKnownHosts(file), login.host, login.port);
  const usable = known.trusted.filter(({ blob }) => !known.revoked.some((key) => key.blob.equals(blob)));
  const isKnown = (algorithm: string): boolean =>
    usable.some(({ type }) => type === (algorithm.startsWith("rsa-") ? "ssh-rsa" : algorithm));
  return {
    algorithms: [...new Set([...ALGORITHMS.filter(isKnown), ...ALGORITHMS])],
    refusal(key) {
      const reason = reasonToRefuse(key, known, login, file, login === bastion ? undefined : bastion);
      if (reason === undefined) return undefined;
      const fingerprint = createHash("sha256").update(key).digest("base64").replaceAll("=", "");
      return new UserError(`The host key of ${login.name} (SHA256:${fingerprint}) ${reason}`);
    },
  };
}

function reasonToRefuse(
  key: Buffer,
  known: KnownKeys,
  { host, port }: Login,
  file: string,
  via: Login | undefined,
): string | undefined {
  const revoked = known.revoked.find(({ blob }) => blob.equals(key));
  if (revoked)
    return `is revoked by line ${revoked.line} of ${file}. Give the host a new key, and add that one.`;
  if (known.trusted.some(({ blob }) => blob.equals(key))) return undefined;
  // A host behind a bastion can be scanned only from there.
  const hop = via ? `ssh ${portFlag(via.port)}-l ${singleQuoted(via.user)} ${via.host} ` : "";
  const add = `${hop}ssh-keyscan -H ${portFlag(port)}${host} >> ${file}`;
  const [other] = known.trusted;
  if (other) {
    return (
      `does not match line ${other.line} of ${file}. Someone may be intercepting the connection. ` +
      `If the key was really changed, run: ssh-keygen -R '${knownHostName(host, port)}' -f ${file} && ${add}`
    );
  }
  const note = known.authorities.length > 0 ? ", and its @cert-authority lines are not supported" : "";
  return `is not in ${file}${note}. If that fingerprint is right, add it with: ${add}`;
}

function portFlag(port: number): string {
  return port === 22 ? "" : `-p ${port} `;
}

async function readKnownHosts(file: string): Promise<string> {
  try {
    return await readFile(file, "utf8");
  } catch (error) {
    if (errorCode(error) === "ENOENT") return "";
    throw new UserError(
      `The known hosts in ${file} cannot be read (${errorMessage(error)}). Check known_host_file.`,
    );
  }
}

function knownHostName(host: string, port: number): string {
  return (port === 22 ? host : `[${host}]:${port}`).toLowerCase();
}

/** Lines that cannot be read are passed over, as OpenSSH does. */
export function findKnownKeys(text: string, host: string, port: number): KnownKeys {
  const known: KnownKeys = { trusted: [], revoked: [], authorities: [] };
  const name = knownHostName(host, port);
  for (const [index, line] of text.split("\n").entries()) {
    const fields = line.trim().split(/\s+/, 4);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [hosts, type, base64] = fields;
    if (!hosts || !type || !base64 || hosts.startsWith("#")) continue;
    // A key revoked for a host is revoked on all of its ports.
    const names = marker === "@revoked" ? [name, host.toLowerCase()] : [name];
    if (!names.some((candidate) => listsHost(hosts, candidate))) continue;
    const key = { type, blob: Buffer.from(base64, "base64"), line: index + 1 };
    if (marker === undefined) known.trusted.push(key);
    else if (marker === "@revoked") known.revoked.push(key);
    else if (marker === "@cert-authority") known.authorities.push(key);
  }
  return known;
}

function listsHost(hosts: string, name: string): boolean {
  if (hosts.startsWith("|")) {
    const [, version, salt = "", hash] = hosts.split("|", 4);
    const hashed = createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64");
    return version === "1" && hashed === hash;
  }
  const patterns = hosts.toLowerCase().split(",");
  if (patterns.some((pattern) => pattern.startsWith("!") && matches(pattern.slice(1), name))) return false;
  return patterns.some((pattern) => matches(pattern, name));
}

/** Only the latest `*` is ever retried, so no pattern takes exponential time. */
function matches(pattern: string, name: string): boolean {
  let inPattern = 0;
  let inName = 0;
  let afterStar = -1;
  let starEnd = 0;
  while (inName < name.length) {
    const character = pattern.charAt(inPattern++);
    if (character === "*") {
      afterStar = inPattern;
      starEnd = inName;
    } else if (character === "?" || character === name.charAt(inName)) inName++;
    else if (afterStar === -1) return false;
    else {
      inPattern = afterStar;
      inName = ++starEnd;
    }
  }
  while (pattern[inPattern] === "*") inPattern++;
  return inPattern === pattern.length;
}

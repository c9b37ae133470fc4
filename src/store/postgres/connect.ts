import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import type { DsnSettings } from "./dsn.ts";

export interface PostgresConnection {
  readonly client: pg.Client;
  /** What it was made with, once TLS was settled. */
  readonly config: pg.ClientConfig;
  /** What the server has reported of its settings, kept up to date. */
  readonly reported: ReadonlyMap<string, string>;
  /** The settings of the DSN that are the server's, such as `search_path`. */
  readonly serverSettings: readonly (readonly [string, string])[];
}

const UNBOUND = "its login is not bound to a TLS channel";
const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const CLIENT_SETTING =
  /^(?:host|port|user|password|dbname|options|application_name|connect_timeout|channel_binding|gssencmode|pgbouncer|ssl(?:mode|cert|key|rootcert|password|negotiation)?|keepalives\w*|pool_\w+)$/;
const TLS_FILES = ["sslrootcert", "sslcert", "sslkey"];
const HANG_UP_MS = 2000;
/** Values stay as the server spells them. */
const AS_TEXT = { getTypeParser: () => (text: string) => text } as pg.CustomTypesConfig;

/** `sslmode` means what it does to libpq, which pg by itself takes more strictly. */
export async function connectToPostgres(
  settings: DsnSettings,
  folder: string,
  signal: AbortSignal,
): Promise<PostgresConnection> {
  const mode = sslModeOf(settings);
  if (!SSL_MODES.includes(mode)) {
    throw new UserError(
      `The sslmode in ${settings.source} is "${mode}". Use one of ${SSL_MODES.join(", ")}.`,
    );
  }
  const tls = isPlain(settings) ? false : tlsOptions(mode, settings, folder);
  try {
    return await open(settings, tls, signal).catch((error: unknown) => {
      const refusesTls = /does not support SSL/.test(errorMessage(error)) || errorCode(error) === "28000";
      if (tls && refusesTls && (mode === "prefer" || mode === "allow")) return open(settings, false, signal);
      throw error;
    });
  } catch (error) {
    const place = `${settings.get("host") ?? "localhost"}, port ${settings.get("port") ?? 5432}`;
    const cause = errorMessage(error instanceof AggregateError ? error.errors[0] : error);
    const said = /client password must be/.test(cause) ? "it asks for a password, and none was given" : cause;
    throw new UserError(
      `Cannot connect to PostgreSQL at ${place}: ${said}. ${remedy(errorCode(error), cause, settings.source)}`,
    );
  }
}

/** The server has released the session's locks by the time it hangs up. */
export async function disconnect({ client }: Pick<PostgresConnection, "client">): Promise<void> {
  const timer = setTimeout(() => client.connection.stream.destroy(), HANG_UP_MS);
  await client.end();
  clearTimeout(timer);
}

/** The same for settings that make the same connection. A certificate counts by its content, not its path. */
export function identityOf(settings: DsnSettings, folder: string): string {
  const files = isPlain(settings)
    ? []
    : TLS_FILES.map((key) => readTlsFile(key, settings, folder)?.toString("hex"));
  return createHash("sha256")
    .update(JSON.stringify([[...settings], files]))
    .digest("hex");
}

function sslModeOf(settings: DsnSettings): string {
  return settings.get("sslmode") ?? (settings.get("ssl") === "true" ? "require" : "prefer");
}

function isPlain(settings: DsnSettings): boolean {
  return sslModeOf(settings) === "disable" || Boolean(settings.get("host")?.startsWith("/"));
}

async function open(
  settings: DsnSettings,
  ssl: ConnectionOptions | false,
  signal: AbortSignal,
): Promise<PostgresConnection> {
  signal.throwIfAborted();
  const config: pg.ClientConfig = {
    host: settings.get("host") ?? "localhost",
    port: Number(settings.get("port") ?? 5432),
    user: settings.get("user"),
    password: settings.get("password"),
    database: settings.get("dbname"),
    options: settings.get("options"),
    application_name: settings.get("application_name") ?? "dagwright",
    connectionTimeoutMillis: Number(settings.get("connect_timeout") ?? 0) * 1000,
    enableChannelBinding: settings.get("channel_binding") !== "disable",
    keepAlive: true,
    ssl,
  };
  const client = new pg.Client({ ...config, types: AS_TEXT });
  const reported = new Map<string, string>();
  client.connection.on("parameterStatus", (status: { parameterName: string; parameterValue: string }) =>
    reported.set(status.parameterName, status.parameterValue),
  );
  // A lost connection also fails the query at hand or the next, which is where it is reported.
  client.on("error", () => {});
  const giveUp = (): void => void client.connection.stream.destroy();
  const binding = settings.get("channel_binding") === "require" ? demandBinding(client, giveUp) : undefined;
  signal.addEventListener("abort", giveUp);
  try {
    await client.connect();
    if (binding && !binding.isProven) throw new Error(UNBOUND);
  } catch (error) {
    giveUp();
    throw binding?.wasRefused ? new Error(UNBOUND) : error;
  } finally {
    signal.removeEventListener("abort", giveUp);
  }
  return {
    client,
    config,
    reported,
    serverSettings: [...settings].filter(([key]) => !CLIENT_SETTING.test(key)),
  };
}

function readTlsFile(key: string, settings: DsnSettings, folder: string): Buffer | undefined {
  const path = settings.get(key);
  try {
    return path === undefined || path === "system" ? undefined : readFileSync(resolve(folder, path));
  } catch (error) {
    throw new UserError(
      `The ${key} in ${settings.source} cannot be read (${errorMessage(error)}). Correct its path.`,
    );
  }
}

/** pg only prefers channel binding. This ends any other kind of login before a password is sent. */
function demandBinding(client: pg.Client, giveUp: () => void): { isProven: boolean; wasRefused: boolean } {
  const binding = { isProven: false, wasRefused: false };
  const refuse = (): void => {
    binding.wasRefused = true;
    giveUp();
  };
  client.connection
    .on("authenticationCleartextPassword", refuse)
    .on("authenticationMD5Password", refuse)
    .on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      if (!client.ssl || !mechanisms.includes("SCRAM-SHA-256-PLUS")) refuse();
    })
    .on("authenticationSASLFinal", () => {
      binding.isProven = true;
    });
  return binding;
}

function tlsOptions(mode: string, settings: DsnSettings, folder: string): ConnectionOptions {
  const [ca, cert, key] = TLS_FILES.map((name) => readTlsFile(name, settings, folder));
  // Anyone can get a certificate from a public authority, so then only the host's name proves anything.
  const checksName = mode === "verify-full" || ca === undefined;
  return {
    ca,
    cert,
    key,
    passphrase: settings.get("sslpassword"),
    rejectUnauthorized: mode.startsWith("verify") || settings.has("sslrootcert"),
    ...(checksName ? {} : { checkServerIdentity: () => undefined }),
  };
}

function remedy(code: string | undefined, cause: string, source: string): string {
  if (cause === UNBOUND)
    return `Use TLS and a SCRAM password, or remove channel_binding=require from ${source}.`;
  if (code === "3D000") return `Create the database, or correct its name in ${source}.`;
  if (/pg_hba/.test(cause)) return "Allow this user and host in the server's pg_hba.conf, or check sslmode.";
  if (code?.startsWith("28") || /password/.test(cause)) return `Check the user and password in ${source}.`;
  if (/does not support SSL/.test(cause))
    return `Turn on TLS on the server, or set sslmode=disable in ${source}.`;
  if (/certificate|altnames/i.test(cause))
    return `Check the host's name, and give its authority's certificate as sslrootcert in ${source}.`;
  if (code?.startsWith("5")) return "Try again later.";
  return `Check that the server is running, and the host and port in ${source}.`;
}

import { UserError } from "../../base/user-error.ts";
import { percentDecoded } from "../../values/sql/dsn.ts";

/** Connection settings under libpq's names. */
export type DsnSettings = ReadonlyMap<string, string> & {
  /** Where they were written, for messages. */
  readonly source: string;
};

/** The variable that names the PostgreSQL store. */
export const STORE_VARIABLE = "DAGWRIGHT_DATABASE_URL";

const SCHEME = /^postgres(?:ql)?:\/\//;
const SERVER = /^(?:\[([^\]]*)\]|([^:,]*))(?::(\d*))?$/;
const SETTING = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|([^\s']*))/gy;
const VARIABLES = {
  host: "PGHOST",
  port: "PGPORT",
  user: "PGUSER",
  password: "PGPASSWORD",
  dbname: "PGDATABASE",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
};

/** pg's own parser knows no `key=value` form, and takes any other text for a database on a host named "base". */
export function parseDsn(
  dsn: string,
  source: string,
  variable: (name: string) => string | undefined,
): DsnSettings {
  const given = SCHEME.test(dsn)
    ? fromUrl(dsn.replace(SCHEME, ""), source)
    : fromKeywords(dsn.trim(), source);
  const defaults = Object.entries(VARIABLES).map(([key, name]) => [key, variable(name)] as const);
  const settings = new Map([...defaults, ...given].flatMap(([key, value]) => (value ? [[key, value]] : [])));
  checkNumbers(settings, source);
  return Object.assign(settings, { source });
}

/** pg takes a port that is not a number for the default one, which may be another server's. */
function checkNumbers(settings: ReadonlyMap<string, string>, source: string): void {
  const port = settings.get("port") ?? "5432";
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65_535)
    throw new UserError(`The port in ${source}, or else PGPORT, must be a number from 1 to 65535.`);
  if (!/^\d{1,6}(?:\.\d+)?$/.test(settings.get("connect_timeout") ?? "0"))
    throw new UserError(`The connect_timeout in ${source} must be a number of seconds, such as 10.`);
}

/** Who connects to what, as a URL without the password or any option. */
export function describeDsn(settings: DsnSettings): string {
  const part = (key: string): string => encodeURIComponent(settings.get(key) ?? "");
  const host = settings.get("host") ?? "localhost";
  const server = host.startsWith("/") ? part("host") : host.includes(":") ? `[${host}]` : host;
  const user = part("user") && `${part("user")}@`;
  return `postgres://${user}${server}:${part("port") || 5432}/${part("dbname")}`;
}

/** Masking a password that is also the user's or the database's name would garble results. */
export function maskablePassword(settings: DsnSettings): string | undefined {
  const password = settings.get("password");
  return [settings.get("user"), settings.get("dbname")].includes(password) ? undefined : password;
}

type Entry = readonly [key: string, value: string | undefined];

function fromUrl(url: string, source: string): Entry[] {
  const [, authority = "", path = "", query = ""] = /^([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(url) ?? [];
  const at = authority.lastIndexOf("@");
  const [user, ...password] = authority.slice(0, Math.max(at, 0)).split(":");
  const server = SERVER.exec(authority.slice(at + 1));
  const pairs = query.split("&").map((pair) => pair.split("="));
  // A stray `@` shows that a password was cut short, and the rest of it must not be sent anywhere as a name.
  if (!server || path.includes("@") || pairs.some(([key]) => key?.includes("@"))) {
    throw new UserError(
      `${source} is not a valid URL for one server. Write postgres://user:password@host:port/database, ` +
        "with any / ? or @ in the password as %2F, %3F or %40.",
    );
  }
  const entries: Entry[] = [
    ["user", user],
    ["password", password.join(":")],
    ["host", server[1] ?? server[2]],
    ["port", server[3]],
    ["dbname", path],
    ...pairs.map(([key = "", ...value]): Entry => [key, value.join("=")]),
  ];
  return entries.map(([key, value]) => [key, value && percentDecoded(value)]);
}

function fromKeywords(dsn: string, source: string): Entry[] {
  const matches = [...dsn.matchAll(SETTING)];
  if (dsn === "" || matches.map(([text]) => text).join("") !== dsn) {
    throw new UserError(
      `${source} is ${dsn === "" ? "empty" : "not a connection string"}. Write postgres://user:password@host:port/database, or host=… dbname=… user=….`,
    );
  }
  return matches.map(([, key = "", quoted, plain]) => [key, quoted?.replace(/\\(.)/g, "$1") ?? plain]);
}

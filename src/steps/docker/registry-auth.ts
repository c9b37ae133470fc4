import type { AuthConfigObject } from "dockerode";
import { isJsonObject, type Json, type JsonObject, jsonToText, tryParseJson } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import { expand } from "../../values/expand.ts";
import { wholeReference } from "../../values/references.ts";
import type { Scope } from "../../values/scope.ts";
import { resolve } from "../../values/scope.ts";
import type { Session } from "./session.ts";

const HUB = "docker.io";
const HUB_ALIASES = ["index.docker.io", "registry-1.docker.io", "registry.hub.docker.com"];
const VARIABLE = "DOCKER_AUTH_CONFIG";

export function registryOf(image: string): string {
  const [first = "", ...rest] = image.split("/");
  return rest.length > 0 && (/[.:]/.test(first) || first === "localhost") ? hostOf(first) : HUB;
}

/** The DAG's login for a registry, else that of DOCKER_AUTH_CONFIG. Messages never quote either. */
export function loginFor(
  registry: string,
  { loaded, hostVariable }: Session,
  scope: Scope,
): AuthConfigObject | undefined {
  const own = fromDag(registry, loaded.dag.blocks.registry_auths, scope);
  if (own !== undefined) return toLogin(own, registry, "registry_auths");
  const config = scope.variables.get(VARIABLE)?.text ?? hostVariable(VARIABLE);
  const entry = entryFor(registry, parseConfig(config ?? "", VARIABLE));
  return entry === undefined ? undefined : toLogin(entry, registry, VARIABLE);
}

function fromDag(registry: string, written: Json | undefined, scope: Scope): Json | undefined {
  if (typeof written === "string") {
    if (wholeReference(written)?.root === VARIABLE) return undefined;
    return entryFor(registry, parseConfig(fill(written, scope), "registry_auths"));
  }
  const logins = Object.entries(isJsonObject(written) ? written : {});
  const entry = entryFor(
    registry,
    Object.fromEntries(logins.map(([host, login]) => [expand(host, scope).text, login])),
  );
  if (!isJsonObject(entry)) return entry && fill(entry, scope);
  return Object.fromEntries(Object.entries(entry).map(([key, value]) => [key, fill(value, scope)]));
}

function fill(written: Json, scope: Scope): string {
  const text = jsonToText(written);
  const reference = text.startsWith("${") ? wholeReference(text) : undefined;
  if (reference && !reference.operation && !resolve(reference, scope))
    throw new UserError(
      `A login in registry_auths refers to ${reference.text}, which the workflow does not define. Import it under "secrets" or "env".`,
    );
  return expand(text, scope).text;
}

function parseConfig(text: string, source: string): JsonObject {
  const config = text.trim() === "" ? {} : tryParseJson(text);
  if (isJsonObject(config)) return isJsonObject(config.auths) ? config.auths : config;
  throw new UserError(
    `${source} is not JSON. Give it the form of Docker's config.json: {"auths": {"HOST": {"auth": "…"}}}.`,
  );
}

function entryFor(registry: string, logins: JsonObject): Json | undefined {
  return Object.entries(logins).find(([address]) => hostOf(address) === registry)?.[1];
}

function hostOf(address: string): string {
  const [host = ""] = address
    .toLowerCase()
    .replace(/^https?:\/\//, "")
    .split("/");
  return HUB_ALIASES.includes(host) ? HUB : host;
}

function toLogin(entry: Json, serveraddress: string, source: string): AuthConfigObject | undefined {
  const parsed = typeof entry === "string" ? tryParseJson(entry) : entry;
  const login = isJsonObject(parsed) ? parsed : { auth: entry };
  const text = (key: string): string => jsonToText(login[key] ?? "");
  if (login.identitytoken) return { identitytoken: text("identitytoken"), serveraddress } as AuthConfigObject;
  if (login.username) return { username: text("username"), password: text("password"), serveraddress };
  if (!login.auth) return undefined;
  const [username, ...password] = Buffer.from(text("auth"), "base64").toString().split(":");
  if (password.length > 0) return { username, password: password.join(":").trimEnd(), serveraddress };
  throw new UserError(
    `In ${source}, the "auth" of ${serveraddress} is malformed. Give username:password in base64.`,
  );
}

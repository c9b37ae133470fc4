import type { HostConfig } from "dockerode";
import { jsonToText } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import { expandContainerWord, expandMount } from "../../values/container.ts";
import { expandRaw } from "./raw-options.ts";
import type { Session } from "./session.ts";
import type { Settings } from "./settings.ts";

type PortBindings = Record<string, { HostIp: string; HostPort: string }[]>;

const MOUNT = /^(?:\/[^:]*|[a-zA-Z0-9][\w.-]*):\/[^:]*(?::r[ow])?$/;
const PORT = /^(?:(?:([\d.]+):|\[([0-9a-fA-F:]+)\]:)?(\d+):)?(\d+)(?:\/(tcp|udp|sctp))?$/;
const HIGHEST_PORT = 65_535;

/** Docker's `HostConfig`, and the ports that the container must expose for it. */
export function hostConfig(session: Session, settings: Settings): { host: HostConfig; exposed: string[] } {
  const { scope, target } = settings;
  const raw = expandRaw(target.raw.host, scope) as HostConfig;
  const mount = (text: string): string =>
    expandMount(text, scope, session.run.workingDir, { host: session.allowedHostVariable });
  const rawBinds = [target.raw.host.Binds ?? []].flat().map(jsonToText);
  const restart = settings.choice("restart_policy", ["no", "always", "unless-stopped"]);
  const bindings: PortBindings = { ...raw.PortBindings };
  const exposed = settings.list("ports").map((text) => publish(expandContainerWord(text, scope), bindings));
  const host = {
    ...raw,
    Binds: [...rawBinds.map(mount), ...settings.list("volumes").map(mount).map(checkMount)],
    PortBindings: bindings,
    NetworkMode: settings.word("network") ?? raw.NetworkMode,
    ...(restart && { RestartPolicy: { Name: restart } }),
  };
  return { host, exposed: [...exposed, ...Object.keys(bindings)] };
}

function checkMount(mount: string): string {
  if (MOUNT.test(mount)) return mount;
  throw new UserError(
    `The volume "${mount}" is not source:target, source:target:ro or source:target:rw. ` +
      "The source is a volume's name or starts with /, ./ or ~, and the target starts with /.",
  );
}

/** A lone port is exposed to the container's networks, and bound to none of the host's. */
function publish(text: string, bindings: PortBindings): string {
  const [, ipv4, ipv6, hostPort, port = "0", protocol = "tcp"] = PORT.exec(text) ?? [];
  if (Number(port) === 0 || Math.max(Number(port), Number(hostPort ?? 0)) > HIGHEST_PORT)
    throw new UserError(
      `"${text}" is not a port. Write it as 80, 8080:80 or 127.0.0.1:8080:80/udp, with numbers up to ${HIGHEST_PORT}.`,
    );
  const key = `${port}/${protocol}`;
  if (hostPort !== undefined)
    bindings[key] = [...(bindings[key] ?? []), { HostIp: ipv4 ?? ipv6 ?? "", HostPort: hostPort }];
  return key;
}

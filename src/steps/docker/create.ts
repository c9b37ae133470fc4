import type { Container, ContainerCreateOptions } from "dockerode";
import { UserError } from "../../base/user-error.ts";
import type { Launch } from "../../values/launch.ts";
import { statusOf } from "./engine.ts";
import { FILES_ROOT } from "./files.ts";
import { healthcheck } from "./healthcheck.ts";
import { hostConfig } from "./host-config.ts";
import { ensureImage } from "./image.ts";
import { expandRaw } from "./raw-options.ts";
import type { Session } from "./session.ts";
import type { Settings } from "./settings.ts";
import { envList } from "./variables.ts";

/** A container's first process. */
export interface MainProcess extends Pick<Launch, "argv" | "env"> {
  readonly replacesEntrypoint: boolean;
  /** A step's own command, which is to be stopped as a local one would be. */
  readonly isCommand?: boolean;
  readonly stopSignal?: string;
}

/** Pulls the image if need be, and creates a container without starting it. */
export async function createContainer(
  session: Session,
  settings: Settings,
  main: MainProcess,
  labels: Readonly<Record<string, string>>,
): Promise<Container> {
  const { target, scope } = settings;
  const name = settings.word("name") && settings.containerName("name");
  const raw = expandRaw(target.raw.container, scope) as ContainerCreateOptions;
  const { host, exposed } = hostConfig(session, settings);
  const body: ContainerCreateOptions = {
    ...raw,
    ...settings.identity("container"),
    ...(main.argv.length > 0 && { Cmd: main.argv }),
    ...(main.replacesEntrypoint && { Entrypoint: main.argv.slice(0, 1), Cmd: main.argv.slice(1) }),
    ...(settings.has("healthcheck") && { Healthcheck: healthcheck(settings.block("healthcheck")) }),
    // An anonymous volume is the one place that a read-only container can be given files in.
    ...(host.ReadonlyRootfs && { Volumes: { ...raw.Volumes, [FILES_ROOT]: {} } }),
    Image: settings.image(),
    Labels: { ...raw.Labels, ...labels },
    ExposedPorts: { ...raw.ExposedPorts, ...Object.fromEntries(exposed.map((port) => [port, {}])) },
    StopSignal: main.stopSignal ?? raw.StopSignal,
    NetworkingConfig: expandRaw(target.raw.network, scope),
  };
  const image = await ensureImage(session, settings);
  const hasEntrypoint =
    !main.replacesEntrypoint && (raw.Entrypoint ?? image.Config?.Entrypoint ?? []).length > 0;
  // Process 1 ignores a signal that it does not handle, so Docker's init takes that place. An entrypoint may need it.
  const Init = host.Init ?? ((main.isCommand && !hasEntrypoint) || undefined);
  const Env = envList({ ...(Init && { TINI_KILL_PROCESS_GROUP: "1" }), ...main.env });
  const platform = settings.word("platform");
  session.signal.throwIfAborted();
  // Apart, since the library would otherwise repeat the body in the URL. Not abortable, since the engine would go on.
  const request = {
    _query: { ...(name && { name }), ...(platform && { platform }) },
    _body: { ...body, Env, HostConfig: { ...host, Init } },
  };
  return session.docker.createContainer(request as ContainerCreateOptions).catch((error: unknown) => {
    if (statusOf(error) !== 409) throw error;
    throw new UserError(
      `A container named ${name} already exists. Remove it, choose another name, or run in it with "exec".`,
    );
  });
}

import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { rawBlock } from "./raw-options.ts";

/** A container as it is written, with `docker.run`'s options in the spelling of a `container` block. */
export interface Target {
  /** `shared` is created once for the run, `own` for the step, and `existing` by someone else. */
  readonly kind: "shared" | "own" | "existing";
  readonly written: JsonObject;
  /** How messages refer to the block. */
  readonly label: string;
  /** Docker's `Config`, `HostConfig`, `NetworkingConfig` and exec options. */
  readonly raw: Readonly<Record<"container" | "host" | "network" | "exec", JsonObject>>;
}

const NO_RAW: Target["raw"] = { container: {}, host: {}, network: {}, exec: {} };

export function targetOf({ step, loaded }: StepContext): Target {
  const block =
    step.container === undefined
      ? blockTarget(loaded.dag.blocks.container, "shared")
      : blockTarget(step.container, "own");
  if (["shell", "exec", "harness.run"].includes(step.action)) return block;
  const { options } = step;
  const raw = {
    container: rawBlock(options.container),
    host: rawBlock(options.host),
    network: rawBlock(options.network),
    exec: rawBlock(options.exec),
  };
  const { container_name: name, image = raw.container.Image } = options;
  if (image === undefined && name === undefined) {
    // The block says what the container is; the options may still say how the command runs in it.
    const { user = block.written.user ?? null, working_dir = block.written.working_dir ?? null } = options;
    const env = [block.written.env ?? [], options.env ?? []].flat();
    return { ...block, written: { ...block.written, user, working_dir, env }, raw };
  }
  const { command, container, host, exec, network, pull, auto_remove, ...alike } = options;
  if (image === undefined)
    return { kind: "existing", written: { ...alike, exec: name ?? "" }, label: "with", raw };
  const written = {
    ...alike,
    image,
    name: name ?? null,
    pull_policy: pull ?? null,
    network: isJsonObject(network) ? null : (network ?? null),
    auto_remove: auto_remove ?? raw.host.AutoRemove ?? false,
  };
  return { kind: "own", written, label: "with", raw };
}

export function blockTarget(block: Json | undefined, created: "shared" | "own"): Target {
  const written = isJsonObject(block) ? block : { exec: block ?? "" };
  return {
    kind: written.exec === undefined ? created : "existing",
    written,
    label: "container",
    raw: NO_RAW,
  };
}

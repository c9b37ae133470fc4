import {
  dictionary,
  either,
  flag,
  formerly,
  settings,
  TEXT,
  text,
  textOrList,
  variables,
} from "../../dag/fields/define.ts";
import { PORTS, PULL_POLICY, VOLUMES } from "../../dag/fields/integrations.ts";
import type { StepCheckContext } from "../../dag/step-type.ts";
import type { StepType } from "../step-type.ts";

const OPTIONS = settings("The container. With neither `image` nor `container_name`, the DAG's is used.", {
  command: textOrList("A command, or several to run in one container. By default the image's."),
  image: text("The image to create a container from."),
  container_name: text("The running container to use, or with `image` the new one's name."),
  pull: formerly(PULL_POLICY, "pull_policy"),
  auto_remove: flag("Remove the new container when the step ends. A stopped step's is always removed."),
  platform: text("The image's platform, such as `linux/arm64`."),
  working_dir: text("The working folder inside the container."),
  user: text("The user, or `user:group`, to run as."),
  env: variables("Variables inside the container."),
  volumes: VOLUMES,
  ports: PORTS,
  shell: textOrList("A shell that wraps each command, so that pipes and `&&` work."),
  container: dictionary("Docker's container `Config`, passed on as it is."),
  host: dictionary("Docker's `HostConfig`, passed on as it is."),
  network: either("A network's name, or Docker's `NetworkingConfig`.", TEXT, { type: "object" }),
  exec: dictionary("Docker's exec options, for a running container."),
});

export const DOCKER_TYPES: readonly StepType[] = ["docker", "container"].map((prefix) => ({
  action: `${prefix}.run`,
  traits: {
    kind: "script",
    runsOn: ["container"],
    interprets: {},
    prints: "other",
    outputs: "any",
    resumable: false,
  },
  description: prefix === "docker" ? "Runs commands in a Docker container." : "The same as `docker.run`.",
  loadExecutor: async () => (await import("./executor.ts")).runInContainer,
  options: OPTIONS,
  oldSpelling: { types: [prefix], moved: { command: "command", script: "command", shell: "shell" } },
  check: checkContainerSource,
}));

function checkContainerSource({ step, options, root, report }: StepCheckContext): void {
  const createsOne =
    options.has("image") ||
    options
      .map("container")
      ?.keys()
      .some((key) => key.toLowerCase() === "image");
  const namesOne = createsOne || options.has("container_name");
  if (namesOne && step.has("container")) {
    report.error(
      step.locationOf("container"),
      'The step names a container in "container" and another in its options. Keep one of them.',
    );
  } else if (!namesOne && !step.has("container") && !root.has("container")) {
    report.error(
      options.location,
      'A Docker step needs "image" or "container_name", or a "container" at the top level.',
    );
  } else if (!createsOne && !step.has("container") && !options.has("command")) {
    report.error(
      options.location,
      'A Docker step with no "image" needs a "command" to run in the existing container.',
    );
  }
}

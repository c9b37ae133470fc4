// The keys for containers, SSH, mail and coding agents, which the top level and step types share.

import type { Report } from "../diagnostic.ts";
import { type Node, nodeText } from "../yaml/node.ts";
import {
  checkRegex,
  choice,
  count,
  dictionary,
  duration,
  either,
  type Fields,
  flag,
  formerly,
  hinted,
  keepingSpelling,
  listOf,
  matching,
  oneOrMany,
  orReference,
  record,
  type Schema,
  settings,
  TEXT,
  text,
  textByName,
  textOrList,
  variables,
} from "./define.ts";

const EXEC_MODE_KEYS = new Set(["exec", "user", "working_dir", "env", "shell"]);

export const VOLUMES = listOf(
  "Mounts, as `source:target[:ro|rw]`. A source that starts with none of `/`, `./` and `~` names a volume.",
  orReference(
    matching(
      TEXT,
      "^([A-Za-z]:[\\\\/])?[^:]+:[^:]+(:r[ow])?$",
      "source:target, source:target:ro or source:target:rw",
    ),
  ),
);

export const PORTS = listOf(
  "Ports to publish, as `[address:]host:container`. A lone port is only exposed.",
  orReference(
    matching(
      TEXT,
      "^(((\\d+\\.){3}\\d+:|\\[[0-9a-fA-F:]+\\]:)?\\d{1,5}:)?\\d{1,5}(/(tcp|udp|sctp))?$",
      "a port such as 80, 8080:80 or 127.0.0.1:8080:80/udp",
    ),
  ),
);

export const PULL_POLICY = orReference(
  either(
    "When to pull the image. `fallback` pulls, and uses the local image if that fails.",
    choice("The policy.", ["always", "missing", "never", "fallback"], "missing"),
    { type: "boolean", description: "True for `always`, false for `never`." },
  ),
);

const CONTAINER_SETTINGS = settings("A container to create from `image`, or a running one named by `exec`.", {
  image: text("The image to create the container from."),
  exec: text("The running container to run commands in."),
  name: text("The new container's name, which must be unused."),
  pull_policy: formerly(PULL_POLICY, "pull"),
  env: variables("Variables inside the container."),
  volumes: VOLUMES,
  ports: PORTS,
  working_dir: formerly(text("The working folder inside the container."), "work_dir"),
  user: text("The user, or `user:group`, to run as."),
  platform: text("The image's platform, such as `linux/arm64`."),
  network: text("`bridge`, `host`, `none`, `container:<name>` or a network's name."),
  startup: choice("What keeps the container running.", ["keepalive", "entrypoint", "command"], "keepalive"),
  command: textOrList(
    "The container's process when `startup` is `command`, or when the step has no command.",
  ),
  wait_for: choice("The state to wait for before the first step.", ["running", "healthy"], "running"),
  log_pattern: hinted(text("A regular expression to wait for in the container's log."), {
    check: (node, report) => checkRegex(nodeText(node) ?? "", node.location, report),
  }),
  restart_policy: choice("Docker's restart policy.", ["no", "always", "unless-stopped"]),
  keep_container: flag("Leave the container in place after the run."),
  shell: textOrList("A shell that wraps each command, so that pipes and `&&` work."),
  healthcheck: settings(
    "Replaces the image's health check.",
    {
      test: textOrList("The check, such as `[CMD, pg_isready]`."),
      interval: duration("The time between checks."),
      timeout: duration("The time that one check may take."),
      start_period: duration("The time in which failures do not count."),
      retries: count("Failures in a row that make the container unhealthy."),
    },
    ["test"],
  ),
});

export function container(description: string): Schema {
  return either(
    description,
    matching(text("The name of a running container."), "\\S", "a container's name"),
    hinted(CONTAINER_SETTINGS, { check: checkMode }),
  );
}

function checkMode(node: Node, report: Report): void {
  if (node.kind !== "map") return;
  if (node.has("exec")) {
    for (const { key, location } of node.entries()) {
      if (key === "image")
        report.error(
          location,
          '"exec" and "image" are mutually exclusive. Keep "image" to create a container, or "exec" to use a running one.',
        );
      else if (!EXEC_MODE_KEYS.has(key))
        report.error(
          location,
          `"${key}" cannot be used with "exec", because that container already exists. Remove it, or use "image".`,
        );
    }
  } else if (!node.has("image")) {
    report.error(node.location, 'A container needs "image" to create one, or "exec" to use a running one.');
  } else if (node.text("startup") === "command" && !node.has("command")) {
    report.error(node.locationOf("startup"), '"startup: command" needs the container\'s "command".');
  }
}

export const REGISTRY_AUTHS = either(
  "Logins for private image registries.",
  dictionary("Logins by registry host.", {
    anyOf: [
      record("A login.", {
        username: text("The user name."),
        password: text("The password or token."),
        auth: text("`username:password` in base64."),
      }),
      TEXT,
    ],
  }),
  text("JSON in the format of Docker's `config.json`."),
);

const LOGIN: Fields = {
  host: formerly(text("The host's name or address."), "ip"),
  port: count("The port.", { maximum: 65535, default: 22 }),
  user: text("The user to log in as."),
  key: text("The private key's path. By default the usual keys in `~/.ssh` are tried, then ssh-agent."),
  password: text("The password. Prefer a key."),
};

export const SSH_CONNECTION: Fields = {
  ...LOGIN,
  strict_host_key: flag("Refuse a host whose key is not in `known_host_file`.", true),
  known_host_file: formerly(
    text("The file of trusted host keys.", { default: "~/.ssh/known_hosts" }),
    "known_hosts_file",
  ),
  shell: textOrList("The remote shell, with its arguments. By default bash, or else sh, with `-e`."),
  timeout: duration("The time allowed for connecting and logging in to each host.", "30s"),
  bastion: settings("A jump host to connect through.", LOGIN, ["host", "user"]),
};

function notice(description: string): Schema {
  return settings(description, {
    from: text("The sender. By default `smtp.username`, if that is an address."),
    to: oneOrMany("The recipients."),
    prefix: text("Text to put before the subject."),
    attach_logs: flag("Attach the steps' logs."),
  });
}

export const MAIL_FIELDS: Fields = {
  smtp: settings("The mail server.", {
    host: text("The server's name or address."),
    port: count("The port.", { maximum: 65535, default: 587 }),
    tls: choice(
      "How the connection is encrypted. `auto` is `implicit` on port 465, and else STARTTLS where it is offered.",
      ["auto", "implicit", "starttls", "none"],
      "auto",
    ),
    username: text("The user to log in as."),
    password: text("The password."),
    oauth: dictionary("Not supported: an OAuth login."),
  }),
  mail_on: settings("When to send mail about a run.", {
    success: flag("Send `info_mail` when the run succeeds."),
    failure: flag("Send `error_mail` when the run fails."),
    wait: flag("Send `wait_mail` when the run waits for a person."),
  }),
  error_mail: notice("The mail about a failure."),
  info_mail: notice("The mail about a success."),
  wait_mail: notice("The mail about a run that waits for a person. By default `info_mail`."),
};

/** Keys other than `fields` are the program's own flags, so they keep their spelling. */
export function harnessSettings(
  description: string,
  fields: Fields = {},
  required: readonly string[] = [],
): Schema {
  const provider = text(
    "The coding agent: a built-in one such as `claude` or `codex`, or a name under `harnesses`.",
  );
  const flags = keepingSpelling({ description: "A flag for the program." });
  const fallback = listOf("Alternatives to try in turn after a failure, each with only its own flags.", {
    ...record("An alternative.", { provider }),
    additionalProperties: flags,
  });
  return { ...record(description, { provider, fallback, ...fields }, required), additionalProperties: flags };
}

export const HARNESS_FIELDS: Fields = {
  harness: harnessSettings("Defaults for coding-agent steps. Other keys become flags."),
  harnesses: dictionary(
    "Coding-agent programs defined in this file, by name.",
    record(
      "How to call a program.",
      {
        binary: text("The program."),
        prefix_args: listOf("Arguments that always come first.", TEXT),
        prompt_mode: choice("How the prompt is passed.", ["arg", "flag", "stdin"], "arg"),
        prompt_flag: text("The flag before the prompt, with `prompt_mode: flag`.", { default: "--prompt" }),
        prompt_position: choice("Where the prompt goes.", ["before_flags", "after_flags"], "before_flags"),
        flag_style: choice("How options are written as flags.", ["gnu_long", "single_dash"], "gnu_long"),
        option_flags: textByName("Flags for options whose names differ."),
      },
      ["binary"],
    ),
  ),
};

import { choice, settings, text, textOrList } from "../../dag/fields/define.ts";
import { SSH_CONNECTION } from "../../dag/fields/integrations.ts";
import type { StepCheckContext } from "../../dag/step-type.ts";
import { PLAIN_LOCAL_TRAITS, type StepType } from "../step-type.ts";

const SSH_RUN: StepType = {
  action: "ssh.run",
  traits: {
    kind: "script",
    runsOn: ["ssh"],
    interprets: {},
    prints: "other",
    outputs: "any",
    resumable: false,
  },
  loadExecutor: async () => (await import("./executor.ts")).runSsh,
  description: "Runs commands on another host, each in a session of its own.",
  options: settings(
    "The commands and the host. The DAG's `ssh` gives defaults.",
    {
      command: textOrList("A command, a script of several lines, or a list of commands."),
      ...SSH_CONNECTION,
      fallback_shell: textOrList("The remote shell when neither `shell` nor the DAG's `ssh` names one."),
    },
    ["command"],
  ),
  oldSpelling: { types: ["ssh"], moved: { command: "command", script: "command", shell: "fallback_shell" } },
  check: checkLogin,
};

function transfer(direction: "upload" | "download", description: string): StepType {
  return {
    action: `sftp.${direction}`,
    traits: PLAIN_LOCAL_TRAITS,
    loadExecutor: async () =>
      (await import("./sftp.ts"))[direction === "upload" ? "sftpUpload" : "sftpDownload"],
    description,
    options: settings(
      "The paths and the host. The DAG's `ssh` gives defaults.",
      {
        source: text("The file or folder to copy."),
        destination: text(
          "The copy's path. A file goes inside it if it is a folder or ends in `/`; a folder's contents are merged into it.",
        ),
        direction: choice("Optional, since the action says it.", [direction]),
        ...SSH_CONNECTION,
      },
      ["source", "destination"],
    ),
    oldSpelling: {
      types: ["sftp"],
      applies: ({ options }) => (options.text("direction") ?? "upload") === direction,
      rewrite: ({ options }) => options.take("direction"),
    },
    check: checkLogin,
  };
}

export const SSH_TYPES: readonly StepType[] = [
  SSH_RUN,
  transfer("upload", "Copies a file or folder to another host."),
  transfer("download", "Copies a file or folder from another host."),
];

function checkLogin({ options, root, report }: StepCheckContext): void {
  for (const key of ["host", "user"]) {
    if (options.has(key) || root.map("ssh")?.has(key)) continue;
    report.error(
      options.location,
      `The step has no SSH "${key}". Give it in the step's options, or under "ssh" at the top level.`,
    );
  }
}

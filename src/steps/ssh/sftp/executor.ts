import type { SFTPWrapper } from "ssh2";
import { jsonToText } from "../../../base/json.ts";
import { UserError } from "../../../base/user-error.ts";
import type { Execution, Executor, StepContext } from "../../../runtime/executor.ts";
import { expandRemotePath, withoutLocalPaths } from "../../../values/ssh.ts";
import { Options } from "../../options.ts";
import { openChannel, PATIENCE_MS, withConnection } from "../connection.ts";
import { readTarget } from "../target.ts";
import { Copy } from "./copy.ts";
import { LOCAL_FILES } from "./local.ts";
import { RemoteFiles } from "./remote.ts";

export const upload: Executor = (context) =>
  transfer("upload", localPath(context, "source"), remotePath(context, "destination"), context);

export const download: Executor = (context) =>
  transfer("download", remotePath(context, "source"), localPath(context, "destination"), context);

function transfer(
  direction: "upload" | "download",
  source: string,
  destination: string,
  context: StepContext,
): Promise<Execution> {
  const { signal } = context;
  return withConnection(readTarget(context, context.step.options), signal, async (connection) => {
    const sftp = await openChannel<SFTPWrapper>(connection, "SFTP", signal, (opened) =>
      connection.client.sftp(opened),
    );
    const remote = new RemoteFiles(sftp, connection.name);
    const [from, to] = direction === "upload" ? [LOCAL_FILES, remote] : [remote, LOCAL_FILES];
    const copy = new Copy({ from, to, confined: direction === "download", signal });
    // A stopped copy still needs the host, to remove its temporary files.
    const hurry = (): void => void setTimeout(() => remote.giveUp(), PATIENCE_MS).unref();
    signal.addEventListener("abort", hurry);
    const path = await copy
      .run(source, destination)
      .finally(() => signal.removeEventListener("abort", hurry));

    const { files, bytes, skipped } = copy;
    for (const reason of skipped) context.stderr.write(`Not copied: ${reason}.\n`);
    if (skipped.length > 0)
      await context.warn(
        `${context.step.name} left out ${skipped.length} of the entries in ${source}: see its stderr.`,
      );
    context.stdout.write(
      `${JSON.stringify({ source, destination: path, files, bytes, skipped: skipped.length })}\n`,
    );
    return {};
  });
}

/** Keeps a final `/`, which says that the path is a folder. */
function localPath(context: StepContext, key: string): string {
  const options = Options.of(context);
  const path = options.path(key) ?? "";
  return options.text(key)?.endsWith("/") && !path.endsWith("/") ? `${path}/` : path;
}

function remotePath({ step, scope, allowedHostVariable }: StepContext, key: string): string {
  const written = jsonToText(step.options[key] ?? "");
  const path = expandRemotePath(written, withoutLocalPaths(scope, allowedHostVariable("HOME")));
  if (path !== "") return path;
  throw new UserError(`with.${key} is empty. Give a path, or check what ${written || "it"} holds.`);
}

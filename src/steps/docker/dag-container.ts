import { once } from "node:events";
import type { Container } from "dockerode";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { RunResource } from "../../runtime/executor.ts";
import { findEarlier, labelsFor, removeContainer, rootMarkOf, stopContainer } from "./cleanup.ts";
import { writeCleanupNote } from "./cleanup-notes.ts";
import { connectDocker, type DockerContext, engineVariables, explainDockerError } from "./engine.ts";
import { blockTarget, ContainerOptions, withContainerEnv, withoutHostPaths } from "./options.ts";
import { endService, startAndAwait, startService } from "./service.ts";

interface DagContainer extends RunResource {
  readonly container: Container;
}

type User = Omit<DockerContext, "docker">;

class OpenerStopped extends Error {}

/** The DAG's container. The first step to need it starts it; if that step is stopped, another takes over. */
export async function dagContainer(user: User): Promise<Container> {
  const done = new AbortController();
  const stopped = once(user.signal, "abort", { signal: done.signal }).catch(() => {});
  try {
    for (;;) {
      user.signal.throwIfAborted();
      const opening = user.run.resources.use("container", () => open(user));
      try {
        const shared = await Promise.race([opening, stopped]);
        if (shared && "container" in shared) return shared.container;
      } catch (error) {
        if (!(error instanceof OpenerStopped)) throw error;
      }
    }
  } finally {
    done.abort();
  }
}

/** Starts the DAG's container before the first step. An existing one (`exec`) is looked up by each step instead. */
export async function startDagContainer(user: User): Promise<void> {
  if (blockTarget(user.loaded.dag.blocks.container, "shared").kind !== "shared") return;
  await dagContainer(user).catch((error: unknown) => {
    throw explainDockerError(error);
  });
}

async function open(user: User): Promise<DagContainer> {
  const engine = engineVariables(user.run.scope, user.hostVariable);
  const context = { ...user, docker: connectDocker(engine) };
  const settings = new ContainerOptions(
    blockTarget(user.loaded.dag.blocks.container, "shared"),
    user.run.scope,
  );
  const isKept = settings.flag("keep_container") ?? false;
  const mark = `${rootMarkOf(user.stopping.mark)}${user.run.scope.context.get("run.id")?.text}/`;
  const takeNoteBack = isKept ? undefined : writeCleanupNote(user, { engine, mark });
  const container = await findOrStart(context, settings, mark, isKept).catch((error: unknown) => {
    takeNoteBack?.();
    throw user.signal.aborted ? new OpenerStopped() : error;
  });
  return {
    container,
    async release(status) {
      if (isKept || status === "waiting") return;
      await endService(context, settings, container).catch((error: unknown) => {
        throw new UserError(
          `The container ${container.id.slice(0, 12)} could not be removed. ${errorMessage(explainDockerError(error))}`,
        );
      });
      takeNoteBack?.();
    },
  };
}

async function findOrStart(
  context: DockerContext,
  settings: ContainerOptions,
  mark: string,
  isKept: boolean,
): Promise<Container> {
  const { scope } = context.run;
  const [earlier] = await findEarlier(context, mark);
  if (earlier) {
    const container = context.docker.getContainer(earlier.Id);
    const isRetry = scope.context.get("trigger.type")?.text === "retry";
    // Either way, nothing that the last attempt started is still running.
    if (isRetry) await (isKept ? stopContainer(container, context.stopping) : removeContainer(container));
    if (!isRetry || isKept) {
      if (isRetry || earlier.State !== "running") await startAndAwait(context, settings, container);
      return container;
    }
  }
  const host = context.hostVariable;
  const inside = withContainerEnv(withoutHostPaths(scope, [], host), scope, [settings.written.env], host);
  return startService(context, settings, inside, labelsFor(mark, false));
}

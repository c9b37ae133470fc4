import { once } from "node:events";
import type { Container } from "dockerode";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Resource } from "../../runtime/resources.ts";
import { connect, engineVariables, explain } from "./engine.ts";
import { leaveNote } from "./notes.ts";
import { familyOf, findEarlier, labelsFor, removeContainer, stopContainer } from "./removal.ts";
import { endService, startAndAwait, startService } from "./service.ts";
import type { Session } from "./session.ts";
import { Settings } from "./settings.ts";
import { blockTarget } from "./target.ts";
import { withContainerEnv, withoutHostPaths } from "./variables.ts";

interface Shared extends Resource {
  readonly container: Container;
}

type User = Omit<Session, "docker">;

class OpenerStopped extends Error {}

/** The DAG's container. The first step to need it starts it; if that step is stopped, another takes over. */
export async function sharedContainer(user: User): Promise<Container> {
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

/** A container that someone else runs is left for the steps to find. */
export async function holdContainer(user: User): Promise<void> {
  if (blockTarget(user.loaded.dag.blocks.container, "shared").kind !== "shared") return;
  await sharedContainer(user).catch((error: unknown) => {
    throw explain(error);
  });
}

async function open(user: User): Promise<Shared> {
  const engine = engineVariables(user.run.scope, user.hostVariable);
  const session = { ...user, docker: connect(engine) };
  const settings = new Settings(blockTarget(user.loaded.dag.blocks.container, "shared"), user.run.scope);
  const isKept = settings.flag("keep_container") ?? false;
  const mark = `${familyOf(user.stopping.mark)}${user.run.scope.context.get("run.id")?.text}/`;
  const takeNoteBack = isKept ? undefined : leaveNote(user, { engine, mark });
  const container = await findOrStart(session, settings, mark, isKept).catch((error: unknown) => {
    takeNoteBack?.();
    throw user.signal.aborted ? new OpenerStopped() : error;
  });
  return {
    container,
    async release(status) {
      if (isKept || status === "waiting") return;
      await endService(session, settings, container).catch((error: unknown) => {
        throw new UserError(
          `The container ${container.id.slice(0, 12)} could not be removed. ${errorMessage(explain(error))}`,
        );
      });
      takeNoteBack?.();
    },
  };
}

async function findOrStart(
  session: Session,
  settings: Settings,
  mark: string,
  isKept: boolean,
): Promise<Container> {
  const { scope } = session.run;
  const [earlier] = await findEarlier(session, mark);
  if (earlier) {
    const container = session.docker.getContainer(earlier.Id);
    const isRetry = scope.context.get("trigger.type")?.text === "retry";
    // Either way, nothing that the last attempt started is still running.
    if (isRetry) await (isKept ? stopContainer(container, session.stopping) : removeContainer(container));
    if (!isRetry || isKept) {
      if (isRetry || earlier.State !== "running") await startAndAwait(session, settings, container);
      return container;
    }
  }
  const host = session.hostVariable;
  const inside = withContainerEnv(withoutHostPaths(scope, [], host), scope, [settings.written.env], host);
  return startService(session, settings, inside, labelsFor(mark, false));
}

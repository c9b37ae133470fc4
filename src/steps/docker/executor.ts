import type { Container } from "dockerode";
import { UserError } from "../../base/user-error.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import type { FilledProgram } from "../../values/container.ts";
import { connect, engineVariables, explain } from "./engine.ts";
import { whileNoted } from "./notes.ts";
import { awaitReady } from "./readiness.ts";
import { runInside } from "./run-inside.ts";
import { runInOwnContainer } from "./run-own.ts";
import { Settings } from "./settings.ts";
import { sharedContainer } from "./shared.ts";
import { targetOf } from "./target.ts";
import { planWork } from "./work.ts";

/** Runs a `docker.run` step, a shell or `exec` step that has a container, or `program` in such a step's place. */
export function runInContainer(context: StepContext, program?: FilledProgram): Promise<Execution> {
  return run(context, program).catch((error: unknown) => {
    throw explain(error);
  });
}

async function run(context: StepContext, program: FilledProgram | undefined): Promise<Execution> {
  const target = targetOf(context);
  const settings = new Settings(target, context.scope);
  const work = await planWork(context, settings, program);
  if (work.launches.length === 0)
    throw new UserError('The step has no command to run in the existing container. Put one in "run".');
  const { mark } = context.stopping;
  const engine = engineVariables(
    (target.kind === "shared" ? context.run : context).scope,
    context.hostVariable,
  );
  const runIn = (container: Container): Promise<Execution> => {
    const inside = { container: container.id, user: settings.identity("exec").User };
    return whileNoted(context, { engine, mark, inside }, () => runInside(context, settings, container, work));
  };
  if (target.kind === "shared") return runIn(await sharedContainer(context));
  const docker = connect(engine);
  if (target.kind === "own")
    return whileNoted(context, { engine, mark }, () =>
      runInOwnContainer({ ...context, docker }, settings, work),
    );
  const container = docker.getContainer(settings.containerName("exec").replace(/^\//, ""));
  await awaitReady(context, container, { waitFor: "running", isForeign: true });
  return runIn(container);
}

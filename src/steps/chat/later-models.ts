import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { everyStep } from "../../runtime/runnable.ts";
import { openModels } from "./models.ts";
import { effectiveLlm } from "./options.ts";

/**
 * Before a run's first request, says which of its other chat steps lack a key. It only warns, since such a step
 * may be skipped, or be given its key by a step before it.
 */
export async function warnOfLaterModels(context: StepContext): Promise<void> {
  const others = everyStep(context.loaded.dag).filter(
    (step) => step.action === context.step.action && step !== context.step,
  );
  if (others.length === 0) return;
  await context.run.resources.use("the other chat steps' models", async () => {
    for (const step of others) {
      const llm = effectiveLlm({ ...context, step });
      const { prompt: _prompt, messages: _messages, system: _system, ...connection } = llm;
      // A step's own variables are not known yet, and a scripted model has no key.
      if (step.env.length > 0 || /\$|"provider":"scripted"/.test(JSON.stringify(connection))) continue;
      await openModels(llm, context).catch((error: unknown) => {
        if (!(error instanceof UserError)) throw error;
        return context.warn(`The step "${step.name}" will fail as things stand: ${error.message}`);
      });
    }
    return { release: () => {} };
  });
}

import { createReadStream, existsSync } from "node:fs";
import { createInterface } from "node:readline";
import { UserError } from "../../base/user-error.ts";
import type { Amount, ContinueOn, Pacing, RepeatPolicy, RetryPolicy } from "../../dag/step.ts";
import type { StepResult } from "../../store/events.ts";
import { linePattern } from "../patterns.ts";
import type { AttemptPlan, StepJob } from "./attempt-plan.ts";
import { withOwnResult } from "./own-result.ts";

/** How long to wait before another attempt, or undefined when the policy allows none. */
export async function retryWait(
  policy: RetryPolicy,
  retries: number,
  result: StepResult,
  plan: AttemptPlan,
): Promise<number | undefined> {
  if (result.status !== "failed" || retries >= (await amount(policy.limit, "retry_policy.limit", plan)))
    return undefined;
  if (policy.exitCodes.length > 0 && !policy.exitCodes.includes(result.exitCode ?? 1)) return undefined;
  return waitMs(policy, retries, plan);
}

/** How long to wait before the next execution, or undefined when there is to be none. */
export async function repeatWait(
  policy: RepeatPolicy,
  executions: number,
  result: StepResult,
  job: StepJob,
  plan: AttemptPlan,
): Promise<number | undefined> {
  if (result.status === "aborted" || result.status === "waiting") return undefined;
  if (policy.limit !== undefined && executions >= (await amount(policy.limit, "repeat_policy.limit", plan)))
    return undefined;
  let holds =
    policy.exitCodes.length > 0
      ? policy.exitCodes.includes(result.exitCode ?? 1)
      : result.status !== "failed";
  if (policy.condition) {
    holds =
      (await plan.evaluator.firstUnmet([policy.condition], withOwnResult(job, plan, result))) === undefined;
  }
  return holds === (policy.mode === "while") ? waitMs(policy, executions - 1, plan) : undefined;
}

export async function toleratesFailure(
  policy: ContinueOn,
  result: StepResult,
  stdoutFile: string | undefined,
): Promise<boolean> {
  if (policy.failure || policy.exitCodes.includes(result.exitCode ?? 1)) return true;
  if (policy.output.length === 0 || stdoutFile === undefined || !existsSync(stdoutFile)) return false;
  const patterns = await Promise.all(policy.output.map((pattern) => linePattern(pattern, "part")));
  const input = createReadStream(stdoutFile);
  try {
    for await (const line of createInterface({ input }))
      if (patterns.some((matches) => matches(line))) return true;
    return false;
  } finally {
    input.destroy();
  }
}

async function waitMs(pacing: Pacing, waitsSoFar: number, plan: AttemptPlan): Promise<number> {
  const interval = await amount(pacing.intervalSec, "interval_sec", plan);
  const cap =
    pacing.maxIntervalSec === undefined ? 0 : await amount(pacing.maxIntervalSec, "max_interval_sec", plan);
  const seconds = interval === 0 ? 0 : interval * pacing.backoff ** waitsSoFar;
  return Math.round(Math.min(seconds, cap || Number.MAX_SAFE_INTEGER) * 1000);
}

async function amount(written: Amount, field: string, plan: AttemptPlan): Promise<number> {
  if (typeof written === "number") return written;
  const { text } = await plan.evaluator.expand(written, plan.scope);
  if (/^\s*\d+(\.\d+)?\s*$/.test(text)) return Number(text);
  throw new UserError(`has "${text}" for ${field}, which is not a number. Check what ${written} holds.`);
}

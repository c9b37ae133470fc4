import { CONTROLLER_ACTION } from "../dag/step.ts";
import type { BlockContext, Executors } from "../runtime/executor.ts";
import { ARCHIVE_TYPES } from "./archive/spec.ts";
import { CHAT } from "./chat/spec.ts";
import { DAG_ENQUEUE, DAG_RUN } from "./dag/spec.ts";
import { DATA_TYPES } from "./data/spec.ts";
import { DOCKER_TYPES } from "./docker/spec.ts";
import { FILE_TYPES } from "./file/spec.ts";
import { FOREACH } from "./foreach.ts";
import { HARNESS_RUN } from "./harness/spec.ts";
import { HTTP_REQUEST } from "./http/spec.ts";
import { HUMAN_TASK } from "./human.ts";
import { JQ_FILTER } from "./jq/spec.ts";
import { LOG_WRITE } from "./log.ts";
import { MAIL_SEND } from "./mail/spec.ts";
import { NOOP } from "./noop.ts";
import { OUTPUTS_WRITE } from "./outputs.ts";
import { ROUTER } from "./router.ts";
import { EXEC_RUN, SHELL_RUN } from "./shell/spec.ts";
import { SQL_TYPES } from "./sql/spec.ts";
import { SSH_TYPES } from "./ssh/spec.ts";
import { STATE_TYPES } from "./state/spec.ts";
import type { StepType } from "./step-type.ts";
import { TEMPLATE_RENDER } from "./template/spec.ts";
import { WAIT_TYPES } from "./wait/spec.ts";

export const STEP_TYPES: readonly StepType[] = [
  SHELL_RUN,
  EXEC_RUN,
  CHAT,
  DAG_RUN,
  DAG_ENQUEUE,
  FOREACH,
  ROUTER,
  HUMAN_TASK,
  OUTPUTS_WRITE,
  LOG_WRITE,
  NOOP,
  HTTP_REQUEST,
  JQ_FILTER,
  TEMPLATE_RENDER,
  MAIL_SEND,
  HARNESS_RUN,
  ...DOCKER_TYPES,
  ...SSH_TYPES,
  ...SQL_TYPES,
  ...FILE_TYPES,
  ...ARCHIVE_TYPES,
  ...WAIT_TYPES,
  ...DATA_TYPES,
  ...STATE_TYPES,
];

/** Those of the built-in step types. An engine has its own, with what was registered on it. */
export const EXECUTORS: Executors = executorsOf(STEP_TYPES);

export function executorsOf(stepTypes: readonly StepType[]): Executors {
  return Object.assign(
    new Map(
      stepTypes.flatMap(({ action, loadExecutor }) => (loadExecutor ? [[action, loadExecutor]] : [])),
    ).set(CONTROLLER_ACTION, async () => (await import("./agent/executor.ts")).runAgent),
    {
      holdContainer: async (context: BlockContext) =>
        (await import("./docker/dag-container.ts")).startDagContainer(context),
    },
  );
}

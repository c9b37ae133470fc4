import type { ReactNode } from "react";
import type { CallStatus, RunStatus, StepStatus } from "../../history/rest-types.ts";
import { words } from "./format.ts";
import { Icon, type IconName } from "./icon.tsx";

export type AnyStatus = RunStatus | StepStatus | CallStatus;
export type Tone = "good" | "bad" | "warn" | "busy" | "quiet";

/** Each has a shape as well as a colour, for those who cannot tell the colours apart. */
const LOOKS: Readonly<Record<AnyStatus, readonly [Tone, IconName]>> = {
  not_started: ["quiet", "ring"],
  queued: ["quiet", "clock"],
  running: ["busy", "spin"],
  retrying: ["warn", "spin"],
  waiting: ["warn", "pause"],
  succeeded: ["good", "check"],
  partially_succeeded: ["warn", "alert"],
  failed: ["bad", "cross"],
  invalid: ["bad", "alert"],
  aborted: ["quiet", "barred"],
  interrupted: ["warn", "barred"],
  rejected: ["bad", "barred"],
  denied: ["warn", "barred"],
  skipped: ["quiet", "dash"],
};

export function toneOf(status: AnyStatus): Tone {
  return LOOKS[status][0];
}

export function Status({ status, bare = false }: { status: AnyStatus; bare?: boolean }): ReactNode {
  const [tone, icon] = LOOKS[status];
  return (
    <span className={`status ${tone}`} title={bare ? words(status) : undefined}>
      <Icon name={icon} />
      <span className={bare ? "unseen" : undefined}>{words(status)}</span>
    </span>
  );
}

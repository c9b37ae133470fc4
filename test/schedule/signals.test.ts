import { expect, onTestFinished, test, vi } from "vitest";
import { withControls } from "../../src/cli/follow-run.ts";

test("one signal is not taken for two, however long the stop takes to begin", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  await withControls(true, async ({ stop, force }) => {
    stop?.addEventListener("abort", () => vi.setSystemTime(Date.now() + 2000));
    const interrupt = process.listeners("SIGTERM").at(-1);
    interrupt?.("SIGTERM");
    expect([stop?.aborted, force?.aborted]).toEqual([true, false]);
    interrupt?.("SIGTERM");
    expect(force?.aborted).toBe(true);
  });
});

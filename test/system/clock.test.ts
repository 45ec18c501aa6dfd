import { expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../src/system/clock.js";

test("a timer past Node's limit of 24.8 days fires on time, and can be cancelled after it", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const day = 86_400_000;
  const fired = [];
  systemClock.after(60 * day, () => fired.push("kept"));
  const cancel = systemClock.after(60 * day, () => fired.push("cancelled"));
  vi.advanceTimersByTime(60 * day - 1);
  expect(fired).toEqual([]);
  cancel();
  vi.advanceTimersByTime(1);
  expect(fired).toEqual(["kept"]);
});

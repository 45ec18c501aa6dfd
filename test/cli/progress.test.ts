import { expect, test, vi } from "vitest";
import { startProgress } from "../../cli/progress.js";
import { fakeClock } from "../support/clock.js";

const MIB = 1024 * 1024;

function bar({ isTTY = true, columns = 100 } = {}) {
  vi.stubEnv("TERM", "xterm");
  const clock = fakeClock();
  const written = [];
  const progress = startProgress("verify", { isTTY, columns, write: (text) => written.push(text) > 0 }, clock);
  return { progress, clock, written, screen: () => written.join("").split("\r\x1b[K").at(-1) };
}

test("it shows the share done, the rate and the time left", async () => {
  const { progress, clock, screen } = bar();
  progress.update(0, 100 * MIB);
  await clock.advance(2000);
  progress.update(25 * MIB, 100 * MIB);
  expect(screen()).toBe(`verify [${"#".repeat(8)}${"-".repeat(24)}]  25%  25 MiB of 100 MiB  12.5 MiB/s  6s left`);
});

test("it redraws seldom, comes back after a clear and is gone after a stop", () => {
  const { progress, written, screen } = bar();
  for (let done = 0; done < 1000; done++) progress.update(done, 1000);
  expect(written).toHaveLength(1);
  progress.clear();
  expect(screen()).toBe("");
  progress.update(1000, 1000);
  expect(screen()).toContain("100%");
  progress.stop();
  progress.update(1000, 1000);
  expect(screen()).toBe("");
});

test("it fits a narrow terminal", () => {
  const { progress, screen } = bar({ columns: 20 });
  progress.update(MIB, 2 * MIB);
  expect(screen()).toBe("verify  50%  1 MiB ");
});

test("it writes nothing but to a terminal", () => {
  const { progress, written } = bar({ isTTY: false });
  progress.update(1, 2);
  progress.stop();
  expect(written).toEqual([]);
});

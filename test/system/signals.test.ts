import { getEventListeners } from "node:events";
import { expect, test } from "vitest";
import { whenAborted } from "../../src/system/clock.js";
import { withAnySignal } from "../../src/system/signals.js";

test("the signal aborts with any other, before or during the work, and leaves nothing behind", async () => {
  const [lasting, brief] = [new AbortController(), new AbortController()];
  const waiting = withAnySignal([lasting.signal, brief.signal], whenAborted);
  brief.abort();
  await waiting;
  expect(await withAnySignal([lasting.signal, brief.signal], async ({ aborted }) => aborted)).toBe(true);
  expect(getEventListeners(lasting.signal, "abort")).toEqual([]);
});

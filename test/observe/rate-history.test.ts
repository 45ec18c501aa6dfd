import { expect, test } from "vitest";
import { RATE_SAMPLES } from "../../src/observe/page-data.js";
import { RateHistory } from "../../src/observe/rate-history.js";
import { fakeClock } from "../support/clock.js";
import { runStatus, sourceStatus } from "../support/statuses.js";

const at = (name, bytes, gaps = 0) =>
  sourceStatus(name, { rate: { records: 1, bytes }, lost: { kernel: { gaps, records: 0, bytes: 0 } } });

test("follows sources as they come and go, and gives only what is new", async () => {
  const clock = fakeClock();
  const steps = [[at("a", 10, 2)], [at("a", 20, 2), at("b", 5)], [at("b", 6, 1)]];
  const history = new RateHistory(() => runStatus({ sources: steps.shift(), sinks: [] }), clock);
  await clock.advance(3000);
  expect(history.since(0)).toEqual({
    taken: 3,
    received: [10, 25, 6],
    written: [0, 0, 0],
    gaps: [2, 0, 1],
    sources: [["b", [5, 6]]],
  });
  expect(history.since(2).received).toEqual([6]);
  expect(history.since(3).received).toEqual([]);
});

test("keeps a bounded past, and no timer once stopped", async () => {
  const clock = fakeClock();
  const history = new RateHistory(runStatus, clock);
  await clock.advance(2000 * RATE_SAMPLES);
  expect(history.since(0).sources[0][1]).toHaveLength(RATE_SAMPLES);
  history.stop();
  expect(clock.timers).toBe(0);
});

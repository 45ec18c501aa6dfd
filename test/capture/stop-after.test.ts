import { expect, test } from "vitest";
import { stopAfter } from "../../src/capture/stop-after.js";
import { fakeClock } from "../support/clock.js";
import { feed, testRing } from "../support/components.js";

function limited(amount, info) {
  const ring = testRing({ info });
  const clock = fakeClock(ring.notes.facts.startedMs);
  const outcome = { ring, clock, reached: false };
  stopAfter(amount, ring, clock, () => Object.assign(outcome, { reached: true }));
  return outcome;
}

test.for([
  ["records", 25, {}, 100],
  ["bytes", 99, {}, 100],
  ["samples", 25, { sampleBytes: 4 }, 100],
  ["ms", 500, { bytesPerSecond: 200 }, 100],
  ["ms", 2000, { clock: "stored" }, 80],
])("a limit in %s of %i ends the stream with the record that reaches it", async ([unit, value, info, bytes]) => {
  const run = limited({ unit, value }, { messages: false, ...info });
  for (let second = 0; second < 5; second++) feed(run.ring, [Buffer.alloc(40)], { count: 10, ms: second * 1000 });
  await run.clock.advance(0);
  expect([run.ring.head.bytes, run.reached]).toEqual([bytes, true]);
});

test("a duration ends a silent live source, and one of 40 days not early", async () => {
  const days = 86_400_000;
  const run = limited({ unit: "ms", value: 40 * days }, {});
  await run.clock.advance(39 * days);
  expect(run.reached).toBe(false);
  await run.clock.advance(days);
  expect(run.reached).toBe(true);
});

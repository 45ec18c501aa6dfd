import { setImmediate as turn } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Flag } from "../../src/formats/records.js";
import { startPacer } from "../../src/stream/pacer.js";
import { fakeClock } from "../support/clock.js";
import { feed, takeAll, testRing } from "../support/components.js";

const T0 = Date.UTC(2026, 0, 1);
const ORIGINAL = { pace: { speed: 1 } };

/** `seen` has each run that a sink got, with the monotonic time at which it did. */
function paced(options, { info = {}, clock = fakeClock(T0) } = {}) {
  const ring = testRing({ waits: true, info });
  const cursor = ring.openCursor("out");
  const seen = [];
  const read = () => seen.push(...takeAll(cursor).map((run) => ({ ...run, at: clock.monotonic() })));
  cursor.listen(read);
  const stop = startPacer(ring.gate(), options, clock);
  onTestFinished(stop);
  const add = async (times, { size = 10, ...rest } = {}) => {
    for (const ms of times) feed(ring, [Buffer.alloc(size)], { ms: T0 + ms, ...rest });
    await turn();
  };
  return { ring, cursor, clock, seen, read, stop, add, times: () => seen.flatMap(({ gap, at }) => (gap ? [] : at)) };
}

const every = (stepMs, count, firstMs = 0) => Array.from({ length: count }, (_, n) => firstMs + n * stepMs);

test.each([
  [1, [0, 100, 160, 1000]],
  [2, [0, 50, 80, 500]],
  [0.5, [0, 200, 320, 2000]],
])("at %dx records keep their spacing", async (speed, expected) => {
  const { add, clock, times } = paced({ pace: { speed } });
  await add([5000, 5100, 5160, 6000]);
  await clock.advance(3000);
  expect(times()).toEqual(expected);
});

test("late timers add up to no error", async () => {
  const exact = fakeClock(T0);
  const clock = { ...exact, after: (ms, callback) => exact.after(ms + 7, callback) };
  const { add, times } = paced(ORIGINAL, { clock });
  await add(every(50, 200));
  await exact.advance(20_000);
  expect(times().at(-1)).toBe(199 * 50 + 7);
});

test("the time that a sink lets records gather does not count towards a stall", async () => {
  const exact = fakeClock(T0);
  const clock = { ...exact, after: (ms, callback) => exact.after(ms + 90, callback) };
  const { add, cursor, times } = paced(ORIGINAL, { clock });
  cursor.patienceMs = 40;
  await add(every(5, 261));
  await exact.advance(20_000);
  expect(times().at(-1)).toBe(1300);
});

test("a rate spaces messages by their size and ignores their times", async () => {
  const { add, clock, times } = paced({ pace: { rate: 1000 } });
  await add([0, 0], { size: 100 });
  await add([90_000, 0], { size: 500 });
  await clock.advance(5000);
  expect(times()).toEqual([0, 100, 200, 700]);
});

test.each([
  ["a rate", { pace: { rate: 4000 } }, "none"],
  ["a sample clock", ORIGINAL, "samples"],
])("%s releases one long run bit by bit", async (_name, options, clock) => {
  const run = paced(options, { info: { messages: false, clock, bytesPerSecond: 4000 } });
  await run.add([0], { size: 8000, count: 2000 });
  await run.clock.advance(500);
  expect(run.ring.head.records).toBeGreaterThanOrEqual(500);
  expect(run.ring.head.records).toBeLessThanOrEqual(501);
  expect(run.seen.length).toBe(51);
  await run.clock.advance(1500);
  expect(run.ring.head.bytes).toBe(8000);
});

test("a process that was stopped goes on at its pace, without a burst", async () => {
  const exact = fakeClock(T0);
  let frozenMs = 0;
  const clock = { ...exact, monotonic: () => exact.monotonic() + frozenMs };
  const { add, times } = paced(ORIGINAL, { clock });
  await add(every(20, 5));
  await exact.advance(30);
  frozenMs = 60_000;
  await exact.advance(1000);
  expect(times()).toEqual([0, 20, 60_040, 60_060, 60_080]);
});

test("a source that ran dry causes no burst", async () => {
  const { add, clock, times } = paced(ORIGINAL);
  await add([0]);
  await clock.advance(5000);
  await add([20, 40, 60]);
  await clock.advance(1000);
  expect(times()).toEqual([0, 5000, 5020, 5040]);
});

test("a paused sink holds the stream, and gets no burst when it resumes", async () => {
  const { add, clock, cursor, times } = paced(ORIGINAL);
  await add(every(100, 4));
  cursor.pause(clock.now());
  await clock.advance(5000);
  cursor.resume(clock.now());
  await clock.advance(1000);
  expect(times()).toEqual([0, 5010, 5110, 5210]);
});

test("little piles up before a sink that is stuck", async () => {
  const { add, clock, cursor, ring, read } = paced(ORIGINAL);
  await add(every(100, 200));
  cursor.listen(() => {});
  await clock.advance(15_000);
  expect(ring.head.records).toBeLessThan(25);
  cursor.listen(read);
  read();
  await clock.advance(20_000);
  expect(ring.head.records).toBe(200);
});

test("times that jump back neither stall nor hurry it", async () => {
  const { add, clock, times } = paced(ORIGINAL);
  await add([0, 100, -3_600_000, -3_599_900, -3_599_800]);
  await clock.advance(1000);
  expect(times()).toEqual([0, 100, 110, 200, 300]);
});

test("silence and short gaps keep their length, but downtime takes a second", async () => {
  const { add, clock, ring, times, seen } = paced(ORIGINAL);
  const gap = () => ring.writer.gap({ reason: "downtime", records: null, bytes: null, start: null, end: null });
  await add([0, 60_000]);
  gap();
  await add([63_000]);
  gap();
  await add([86_400_000, 86_400_500]);
  await clock.advance(100_000);
  expect(times()).toEqual([0, 60_000, 63_000, 64_000, 64_500]);
  expect(seen.filter(({ gap }) => gap)).toHaveLength(2);
});

test("a delay holds each record until that long after its time", async () => {
  const { add, clock, times } = paced({ pace: "none", delayMs: 30_000 });
  await add([-500, 0, 250]);
  await clock.advance(40_000);
  expect(times()).toEqual([29_500, 30_000, 30_250]);
});

test("a time-shift that is behind plays at double speed until it is on time", async () => {
  const { add, clock, times } = paced({ pace: "none", delayMs: 1000 });
  await add(every(400, 6, -1600));
  await clock.advance(5000);
  expect(times()).toEqual([0, 200, 400, 600, 1000, 1400]);
});

test("the runs of one datagram are released together, also across the ring's chunks", async () => {
  const { add, clock, ring } = paced({ pace: { rate: 100_000 } });
  for (let datagram = 0; datagram < 12; datagram++) {
    await add([0], { size: 30_000 });
    feed(ring, [Buffer.alloc(10_000), Buffer.alloc(10_000)], { flags: Flag.sameDatagram });
  }
  const before = ring.head.records;
  const heads = new Set();
  for (let step = 0; step < 70; step++) {
    await clock.advance(100);
    if (ring.head.records > before) heads.add(ring.head.records % 3);
  }
  expect([ring.head.records, [...heads]]).toEqual([36, [0]]);
});

test("once stopped it releases nothing and leaves no timer", async () => {
  const { add, clock, stop, times } = paced(ORIGINAL);
  await add([0, 100]);
  stop();
  await add([200]);
  expect(clock.timers).toBe(0);
  await clock.advance(1000);
  expect(times()).toEqual([0]);
});

test.each([
  [10, [0, 10, 10, 10]],
  [1, [0, 2, 4, 6]],
])("for a sink that can wait %d ms, records are released at %j", async (patienceMs, expected) => {
  const { add, clock, cursor, times } = paced(ORIGINAL);
  cursor.patienceMs = patienceMs;
  await add(every(2, 4));
  await clock.advance(20);
  expect(times()).toEqual(expected);
});

test("a sink can tell when each record of a batch fell due", async () => {
  const { add, clock, cursor, ring } = paced({ pace: { speed: 2 } });
  const due = [];
  cursor.listen(() => {
    const batch = cursor.next();
    for (let run = 0; run < (batch?.runs ?? 0); run++) due.push(ring.dueMs(batch, run, 0));
  });
  await add(every(3, 4));
  await clock.advance(20);
  expect(due).toEqual([0, 1.5, 3, 4.5]);
});

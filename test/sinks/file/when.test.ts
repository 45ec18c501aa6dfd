import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { fakeClock } from "../../support/clock.js";
import { feed, reopen, testRing } from "../../support/components.js";
import { numbersIn } from "../../support/datagrams.js";
import { fileNames, fileSink, numberedRecords, readBack } from "../../support/file-sink.js";
import { joinedSegments } from "../../support/folders.js";

const T0 = Date.UTC(2026, 0, 1);
const numbers = (dir) => numbersIn(joinedSegments(dir), 100);

function feedEvery(ring, stepMs, from, to) {
  for (let at = from; at < to; at++) feed(ring, numberedRecords(at, at + 1), { ms: T0 + at * stepMs });
}

test("outside its window a sink skips, and says so in the recording", async () => {
  const when = { from: "2026-01-01T00:00:03Z", until: "2026-01-01T00:00:06Z" };
  const out = await fileSink({ when }, { clock: fakeClock(T0) });
  expect(out.sink.details().standby).toBe(true);
  feedEvery(out.ring, 1000, 0, 10);
  await out.finish();
  expect(numbers(out.dir)).toEqual([3, 4, 5]);
  expect(out.cursor.books()).toMatchObject({ written: { records: 3 }, skipped: { records: 7 }, lost: {} });
  expect((await readBack(out.dir)).recording.gaps).toMatchObject([
    { reason: "schedule", skipped: true, records: 3, record: 0 },
    { reason: "schedule", skipped: true, records: 4, record: 3 },
  ]);
});

test("a cron schedule follows its zone, with a file for each window", async () => {
  const when = { cron: "0 3 * * *", for: "2h", zone: "Europe/Berlin" };
  const out = await fileSink({ when }, { ring: testRing({ info: { clock: "stored" } }) });
  feedEvery(out.ring, 3_600_000, 0, 48);
  await out.finish();
  expect([numbers(out.dir), fileNames(out.dir).length]).toEqual([[2, 3, 26, 27], 2]);
});

test("the end of a window seals the file while the source is silent", async () => {
  const clock = fakeClock(T0);
  const out = await fileSink({ when: { until: "2026-01-01T00:01:00Z" } }, { clock });
  feedEvery(out.ring, 0, 0, 2);
  await out.caughtUp();
  expect(out.sink.details().standby).toBe(false);
  await clock.advance(61_000);
  await out.event("segment.sealed");
});

test("a trigger saves from before to after, and nothing is both skipped and written", async () => {
  const clock = fakeClock(T0);
  const out = await fileSink({ when: { trigger: { before: "2500ms", after: "1500ms" } } }, { clock });
  for (let second = 0; second < 20; second++) {
    feed(out.ring, numberedRecords(second, second + 1), { ms: clock.now() });
    if (second === 5 || second === 14 || second === 15) await out.sink.command({ command: "trigger" });
    await clock.advance(1000);
  }
  await out.finish();
  expect(numbers(out.dir)).toEqual([3, 4, 5, 6, 12, 13, 14, 15, 16]);
  expect(out.cursor.books()).toMatchObject({ written: { records: 9 }, skipped: { records: 11 }, lost: {} });
  const { gaps } = (await readBack(out.dir)).recording;
  expect(gaps.map(({ reason, records }) => `${reason} ${records}`)).toEqual(["standby 3", "standby 5", "standby 3"]);
});

test("a trigger, in records and bytes, outlives its sink", async () => {
  const sink = { when: { trigger: { before: "2 records", after: 250 } } };
  const first = await fileSink(sink);
  feedEvery(first.ring, 0, 0, 5);
  await first.sink.command({ command: "trigger" });
  await first.stop("handover");
  const second = await fileSink(sink, { dir: first.dir, ring: reopen(first.ring) });
  feedEvery(second.ring, 0, 5, 12);
  await second.finish();
  expect(numbers(first.dir)).toEqual([3, 4, 5, 6, 7]);
});

test("a before that the buffer cannot hold is shortened, with a warning and no loss", async () => {
  const clock = fakeClock(T0);
  const ring = testRing({ capacityBytes: 65_536 });
  const out = await fileSink({ when: { trigger: { before: "1h" } } }, { clock, ring });
  for (let at = 0; at < 2000; at += 50) {
    feed(ring, numberedRecords(at, at + 50), { ms: clock.now() });
    await turn();
    await clock.advance(100);
  }
  await out.sink.command({ command: "trigger" });
  await out.finish();
  expect([out.all("trigger.shortened").length, out.cursor.books().lost]).toEqual([1, {}]);
  expect(numbers(out.dir).length).toBeGreaterThan(300);
  expect(numbers(out.dir).at(-1)).toBe(1999);
});

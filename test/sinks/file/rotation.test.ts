import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { parseInstant } from "../../../src/formats/time.js";
import { fakeClock } from "../../support/clock.js";
import { feed, testRing } from "../../support/components.js";
import {
  expectSame,
  expectVerified,
  fileNames,
  fileSink,
  fileSizes,
  numberedRecords,
  readBack,
} from "../../support/file-sink.js";
import { joinedSegments, segmentPaths } from "../../support/folders.js";
import { until } from "../../support/takeup.js";

const T0 = Date.UTC(2026, 0, 1);
const DAY = 86_400_000;
const lost = { reason: "kernel", records: 3, bytes: null, start: null, end: null };
const recordCounts = async (dir) => (await readBack(dir)).recording.segments.map(({ records }) => records);

test("without rotate there is one file, named .part until it is sealed", async () => {
  const out = await fileSink();
  feed(out.ring, numberedRecords(0, 10), { ms: T0 });
  await out.caughtUp();
  expect(fileNames(out.dir)).toEqual(["00000000-20260101T000000.bin.part"]);
  await out.finish();
  expect(fileNames(out.dir)).toEqual(["00000000-20260101T000000.bin"]);
  expect(out.all("segment.sealed")).toMatchObject([{ index: 0, bytes: 1000, records: 10 }]);
});

test("a record larger than the limit gets a file to itself", async () => {
  const out = await fileSink({ rotate: { size: 100 } });
  feed(
    out.ring,
    [40, 40, 250, 40, 0, 60, 1].map((size) => Buffer.alloc(size, size)),
  );
  await out.finish();
  expect(fileSizes(out.dir)).toEqual([80, 250, 100, 1]);
});

test("thousands of tiny files join to the input", async () => {
  const out = await fileSink({ rotate: { records: 1 } });
  const records = numberedRecords(0, 2000, 16);
  feed(out.ring, records);
  await out.finish();
  expect(fileNames(out.dir)).toHaveLength(2000);
  expectSame(joinedSegments(out.dir), records);
});

test("any records under any rules join to the input, keep every limit and fill their files", async () => {
  const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });
  const run = fc.record({
    size: fc.nat(60),
    count: fc.integer({ min: 1, max: 6 }),
    stepMs: fc.nat(400),
    before: fc.constantFrom("", "", "", "", "gap", "mark"),
  });
  const rules = fc.record({
    size: optional(fc.integer({ min: 1, max: 900 })),
    records: optional(fc.integer({ min: 1, max: 40 })),
    everyMs: optional(fc.integer({ min: 200, max: 3000 })),
    align: fc.boolean(),
    on_gap: fc.boolean(),
    on_mark: fc.boolean(),
  });
  const property = fc.asyncProperty(fc.array(run, { minLength: 8, maxLength: 30 }), rules, async (runs, chosen) => {
    const { everyMs, align, ...plain } = chosen;
    const rotate = { ...plain, ...(everyMs && { every: `${everyMs}ms`, align }) };
    const ring = testRing({ capacityBytes: 65_536, waits: true, info: { messages: false, clock: "stored" } });
    const out = await fileSink({ rotate }, { ring });
    const sent = [];
    let ms = T0;
    for (const { size, count, stepMs, before } of runs) {
      ms += stepMs;
      if (before === "gap") ring.writer.gap(lost);
      const records = Array.from({ length: count }, (_, at) => Buffer.alloc(size + 1, sent.length + at));
      feed(ring, [Buffer.concat(records)], { ms, count, flags: before === "mark" ? Flag.mark : 0 });
      sent.push(...records.map((data, at) => ({ data, ms, before: at === 0 ? before : "" })));
    }
    await out.finish();

    const files = [];
    for (const record of sent) {
      const file = files.at(-1) ?? [];
      const bytes = file.reduce((sum, { data }) => sum + data.length, record.data.length);
      const untilMs = align ? (Math.floor(file[0]?.ms / everyMs) + 1) * everyMs : file[0]?.ms + everyMs;
      const isCut = bytes > plain.size || file.length >= plain.records || record.ms >= untilMs;
      if (file.length === 0 || isCut || plain[`on_${record.before}`]) files.push([record]);
      else file.push(record);
    }
    const expected = files.map((file) => Buffer.concat(file.map(({ data }) => data)).toString("hex"));
    expect(segmentPaths(out.dir).map((path) => readFileSync(path, "hex"))).toEqual(expected);
    const { payload, recording } = await readBack(out.dir);
    expectSame(
      payload,
      sent.map(({ data }) => data),
    );
    expect(recording.gaps).toHaveLength(runs.filter(({ before }) => before === "gap").length);
  });
  await fc.assert(property, { seed: 4, numRuns: 50 });
});

test("cuts fall on whole samples, whatever the limit and however the bytes arrive", async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 3, maxLength: 10 });
  const property = fc.asyncProperty(sizes, fc.integer({ min: 1, max: 90 }), async (pieces, size) => {
    const ring = testRing({ waits: true, info: { messages: false, cutBytes: 12, clock: "none" } });
    const out = await fileSink({ rotate: { size } }, { ring });
    const sent = pieces.map((bytes, at) => Buffer.alloc(bytes, at));
    for (const data of sent) feed(ring, [data], { count: data.length });
    await out.finish();
    expectSame(joinedSegments(out.dir), sent);
    const whole = Math.max(12, size - (size % 12));
    expect(
      fileSizes(out.dir)
        .slice(0, -1)
        .filter((bytes) => bytes !== whole),
    ).toEqual([]);
    expect(fileSizes(out.dir).at(-1)).toBeLessThanOrEqual(Math.max(12, size));
  });
  await fc.assert(property, { seed: 5, numRuns: 40 });
});

test("a sample clock is cut at the exact sample, and the times of the files meet", async () => {
  const info = { messages: false, clock: "samples", bytesPerSecond: 44_100 * 4, cutBytes: 4 };
  const out = await fileSink({ rotate: { every: "100ms" } }, { ring: testRing({ waits: true, info }) });
  feed(out.ring, [Buffer.alloc(4 * 15_000)], { ms: T0, count: 15_000 });
  await out.finish();
  const { segments } = (await readBack(out.dir)).recording;
  expect(segments.map(({ records }) => records)).toEqual([4410, 4410, 4410, 1770]);
  expect(segments[1].start).toBe("2026-01-01T00:00:00.100000000Z");
  expect(parseInstant(segments[0].end)).toBe(parseInstant(segments[1].start));
});

test("an aligned file is sealed on the clock while the source is silent, and no empty one follows", async () => {
  const clock = fakeClock(T0 + 45_000);
  const out = await fileSink({ rotate: { every: "1m", align: true } }, { clock });
  feed(out.ring, numberedRecords(0, 3), { ms: clock.now() });
  await out.caughtUp();
  await clock.advance(T0 + 59_000 - clock.now());
  expect(fileNames(out.dir)).toEqual(["00000000-20260101T000045.bin.part"]);
  await clock.advance(2000);
  await out.event("segment.sealed");
  await clock.advance(3_600_000);
  expect(fileNames(out.dir)).toEqual(["00000000-20260101T000045.bin"]);
  expect(clock.timers).toBe(0);
});

test("daily files end at local midnight, also on the day that summer time ends", async () => {
  const sink = { name: "{time:%F_%H}.bin", zone: "Europe/Berlin", rotate: { every: "1d", align: true } };
  const out = await fileSink(sink, { ring: testRing({ info: { clock: "stored" } }) });
  for (let hour = 0; hour < 50; hour++) feed(out.ring, [Buffer.alloc(1)], { ms: Date.UTC(2026, 9, 23, 22 + hour) });
  await out.finish();
  expect(fileNames(out.dir)).toEqual(["2026-10-24_00.bin", "2026-10-25_00.bin", "2026-10-26_00.bin"]);
  expect(fileSizes(out.dir)).toEqual([24, 25, 1]);
});

test.for([90 * DAY, -90 * DAY])("a clock jump of %d ms causes one rotation", async (jumpMs) => {
  const clock = fakeClock(T0);
  const out = await fileSink({ rotate: { every: "1h", align: true } }, { clock });
  for (let step = 0; step < 6; step++) {
    if (step === 3) clock.jump(jumpMs + 600_000);
    feed(out.ring, numberedRecords(step, step + 1), { ms: clock.now() });
    await out.caughtUp();
  }
  await out.finish();
  expect(await recordCounts(out.dir)).toEqual([3, 3]);
  expectSame(joinedSegments(out.dir), numberedRecords(0, 6));
});

test("durations past the timer limit do not fire early", async () => {
  const out = await fileSink({ rotate: { every: "30d" }, keep: { age: "40d" }, sync: "30d" });
  for (let step = 0; step < 3; step++) {
    feed(out.ring, numberedRecords(step, step + 1));
    await out.caughtUp();
    if (step === 0) await out.sink.command({ command: "rotate" });
  }
  await out.finish();
  expect(await recordCounts(out.dir)).toEqual([1, 2]);
});

test("ctl rotate seals all that has arrived, and names the file", async () => {
  const out = await fileSink();
  expect(await out.sink.command({ command: "rotate" })).toEqual({ sealed: null });
  feed(out.ring, numberedRecords(0, 5));
  const reply = out.sink.command({ command: "rotate" });
  feed(out.ring, numberedRecords(5, 7));
  expect(await reply).toEqual({ sealed: segmentPaths(out.dir)[0] });
  await out.finish();
  expect(await recordCounts(out.dir)).toEqual([5, 2]);
});

test("new rules apply to the open file", async () => {
  const out = await fileSink({ rotate: { size: "1MiB" } });
  feed(out.ring, numberedRecords(0, 5));
  await out.caughtUp();
  out.update({ rotate: { size: 300 } });
  await until(() => out.all("segment.sealed").length === 1);
  feed(out.ring, numberedRecords(5, 10));
  await out.finish();
  expect(await recordCounts(out.dir)).toEqual([5, 3, 2]);
  await expectVerified(out.dir);
});

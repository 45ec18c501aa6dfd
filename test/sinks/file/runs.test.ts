// One folder over several runs, reloads and accidents.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fakeClock } from "../../support/clock.js";
import { feed, testRing } from "../../support/components.js";
import { numbersIn } from "../../support/datagrams.js";
import {
  diskError,
  expectSame,
  expectVerified,
  fileNames,
  fileSink,
  numberedRecords,
  readBack,
  recordRun,
  watchedDisk,
} from "../../support/file-sink.js";
import { joinedSegments, segmentPaths, tempDir } from "../../support/folders.js";

const gapsOf = async (dir) => (await readBack(dir)).recording.gaps;
const text = (...words) => words.map((word) => Buffer.from(word));

test("numbering and offsets go on after a restart, and the downtime is one gap", async () => {
  const sink = { name: "{index:3}-{offset}", first_index: 7, rotate: { records: 2 } };
  const { dir } = await recordRun(numberedRecords(0, 3), sink);
  await recordRun([], sink, { dir });
  await recordRun(numberedRecords(3, 4), sink, { dir });
  expect(fileNames(dir)).toEqual(["007-0", "008-200", "009-300"]);
  expect(await gapsOf(dir)).toMatchObject([{ reason: "downtime", records: null, bytes: null, record: 3, offset: 300 }]);
});

test("a finite job that adds to a folder leaves no gap", async () => {
  const { dir } = await recordRun(numberedRecords(0, 2), {}, { ring: testRing({ waits: true }) });
  await recordRun(numberedRecords(2, 4), {}, { dir, ring: testRing({ waits: true }) });
  expect(await gapsOf(dir)).toEqual([]);
  expectSame(joinedSegments(dir), numberedRecords(0, 4));
});

test("a repeated hour and a restart within a second overwrite nothing", async () => {
  const sink = { name: "{time:%H%M%S}.bin", zone: "Europe/Berlin", rotate: { records: 1 } };
  const clock = fakeClock(Date.UTC(2026, 9, 25, 0, 30));
  const { dir } = await recordRun(numberedRecords(0, 2), sink, { clock });
  await recordRun(numberedRecords(2, 3), sink, { clock, dir });
  await clock.advance(3_600_000);
  await recordRun(numberedRecords(3, 4), sink, { clock, dir });
  expect(fileNames(dir)).toEqual(["023000.bin", "023000_000001.bin", "023000_000002.bin", "023000_000003.bin"]);
  expectSame(joinedSegments(dir), numberedRecords(0, 4));
});

test("a file that takes the name of the open segment is left alone", async () => {
  const out = await fileSink({ name: "a.bin" });
  feed(out.ring, text("ours"));
  await out.caughtUp();
  writeFileSync(join(out.dir, "a.bin"), "theirs");
  await out.finish();
  expect(segmentPaths(out.dir).map((path) => readFileSync(path, "utf8"))).toEqual(["theirs", "ours"]);
  await expectVerified(out.dir);
});

test("a replacement and a renamed sink go on exactly; one that was away has a skipped gap", async () => {
  const first = await fileSink();
  const { dir, ring } = first;
  feed(ring, numberedRecords(0, 2));
  await first.caughtUp();
  feed(ring, numberedRecords(2, 4));
  await first.stop("handover");
  await recordRun(numberedRecords(4, 5), { checksum: "sha256" }, { dir, ring });
  await recordRun(numberedRecords(5, 6), {}, { dir, ring, name: "renamed" });
  feed(ring, numberedRecords(6, 9));
  await recordRun(numberedRecords(9, 10), {}, { dir, ring, name: "back" });
  expect(numbersIn(joinedSegments(dir), 100)).toEqual([0, 1, 2, 3, 4, 5, 9]);
  expect(await gapsOf(dir)).toMatchObject([{ reason: "removed", records: 3, bytes: 300, skipped: true, record: 6 }]);
});

test("what the source lost while a sink was down is counted beside the records that passed", async () => {
  const first = await fileSink();
  const { dir, ring } = first;
  feed(ring, numberedRecords(0, 2));
  await first.caughtUp();
  await first.stop("handover");
  ring.writer.gap({ reason: "kernel", records: 5, bytes: null, start: null, end: null });
  feed(ring, numberedRecords(7, 10));
  first.cursor.writeOff("failed");
  await recordRun(numberedRecords(10, 11), {}, { dir, ring });
  expect(numbersIn(joinedSegments(dir), 100)).toEqual([0, 1, 10]);
  expect(await gapsOf(dir)).toMatchObject([
    { reason: "source", records: 5, record: 2 },
    { reason: "failed", records: 3, record: 2 },
  ]);
});

test("append adds to one file across runs, also to one that was there before", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, "log.txt"), "theirs ");
  const sink = { mode: "append", name: "log.txt" };
  for (const word of ["one ", "two"]) await recordRun(text(word), sink, { dir });
  expect([fileNames(dir), joinedSegments(dir).toString()]).toEqual([["log.txt"], "theirs one two"]);
  expect((await readBack(dir)).items.map(({ data, gap }) => gap?.reason ?? `${data}`)).toEqual([
    "one ",
    "downtime",
    "two",
  ]);
  await expectVerified(dir);
});

test("overwrite starts again in a new run, but never at a reload", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, "out.bin"), "an older, longer content");
  const first = await fileSink({ mode: "overwrite" }, { dir });
  feed(first.ring, text("one "));
  await first.caughtUp();
  await first.stop("handover");
  await recordRun(text("two"), { mode: "overwrite", checksum: "sha256" }, { dir, ring: first.ring });
  expect(joinedSegments(dir).toString()).toBe("one two");
  await recordRun(text("new"), { mode: "overwrite" }, { dir });
  const { recording, payload } = await readBack(dir);
  expect([joinedSegments(dir).toString(), `${payload}`, recording.gaps]).toEqual(["new", "new", []]);
  expect(recording.segments).toMatchObject([{ index: 0, offset: 0 }]);
  await expectVerified(dir);
});

test.for([
  ["the open file", (dir) => rmSync(segmentPaths(dir)[1])],
  ["the folder", (dir) => rmSync(dir, { recursive: true })],
])("when %s is deleted, that is said and counted, and recording goes on", async ([, destroy]) => {
  const clock = fakeClock();
  const out = await fileSink({ rotate: { records: 3 } }, { clock });
  feed(out.ring, numberedRecords(0, 5));
  await out.caughtUp();
  await out.event("segment.sealed");
  destroy(out.dir);
  await clock.advance(100);
  feed(out.ring, numberedRecords(5, 7));
  await out.finish();
  expect(out.all("file.deleted").length).toBeGreaterThan(0);
  expect(numbersIn(joinedSegments(out.dir), 100).slice(-2)).toEqual([5, 6]);
  expect(out.cursor.books()).toMatchObject({ written: { records: 5 }, lost: { "file-missing": { records: 2 } } });
  expect(await gapsOf(out.dir)).toMatchObject([{ reason: "file-missing", records: 2, bytes: 200, record: 3 }]);
  await expectVerified(out.dir, { allowMissing: true });
});

test("a failing disk shows as trouble until it works again", async () => {
  const clock = fakeClock();
  let isBroken = false;
  const disk = watchedDisk((operation) => {
    if (isBroken && operation === "write") throw diskError("EIO");
  });
  const out = await fileSink({}, { disk, clock, ring: testRing({ capacityBytes: 65_536 }) });
  isBroken = true;
  feed(out.ring, numberedRecords(0, 200));
  await out.event("disk.failed");
  expect(out.sink.details().trouble).toContain("EIO");
  isBroken = false;
  await out.caughtUp();
  expect(out.sink.details().trouble).toBeUndefined();
  await out.finish();
  expectSame(joinedSegments(out.dir), numberedRecords(0, 200));
});

test("endless gaps keep their places in the index, and a bounded list in the catalog", async () => {
  const out = await fileSink();
  for (let number = 0; number < 3000; number++) {
    feed(out.ring, numberedRecords(number, number + 1, 8));
    out.ring.writer.gap({ reason: "kernel", records: 2, bytes: null, start: null, end: null });
  }
  feed(out.ring, numberedRecords(3000, 3001, 8));
  await out.finish();
  const { recording, items } = await readBack(out.dir);
  expect(recording.gaps).toHaveLength(1000);
  expect(recording.gaps.reduce((sum, { records }) => sum + records, 0)).toBe(6000);
  expect(items.filter(({ gap }, at) => gap?.record === (at + 1) / 2)).toHaveLength(3000);
});

test("a second writer is refused, and the first loses nothing", async () => {
  const first = await fileSink();
  feed(first.ring, numberedRecords(0, 2));
  await expect(fileSink({}, { dir: first.dir })).rejects.toThrow(`another takeup is writing to ${first.dir}`);
  await first.finish();
  expectSame(joinedSegments(first.dir), numberedRecords(0, 2));
});

test("what can never work is refused at the start", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, "file"), "");
  await expect(fileSink({}, { dir: join(dir, "file/sub") })).rejects.toThrow(/cannot record to .*file\/sub: ENOTDIR/);
  mkdirSync(join(dir, ".takeup"));
  writeFileSync(join(dir, ".takeup/catalog.jsonl"), '{"takeup":"recording","version":2,"unknown":true}\n');
  await expect(fileSink({}, { dir })).rejects.toThrow("has format version 2");
  await expect(readBack(dir)).rejects.toThrow("use a newer takeup");
});

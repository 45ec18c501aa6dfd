import { appendFileSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { instantFromMs } from "../../src/formats/time.js";
import { emptySummary } from "../../src/recording/catalog.js";
import { encodeEntry } from "../../src/recording/catalog-lines.js";
import { openRecording } from "../../src/recording/recording.js";
import { openForSeeking } from "../../src/recording/sparse-recording.js";
import { findBounds } from "../../src/sources/recording/bounds.js";
import { keepBlocksWhole } from "../../src/sources/recording/edges.js";
import { readBounds } from "../../src/sources/recording/read-recording.js";
import { feed } from "../support/components.js";
import { numbersIn } from "../support/datagrams.js";
import { fileSink, numberedRecords, recordRun, watchedDisk } from "../support/file-sink.js";
import { tempDir } from "../support/folders.js";

const T0 = Date.UTC(2026, 0, 1);
const [SEGMENTS, RECORDS] = [400, 800];
const catalogOf = (dir) => join(dir, ".takeup/catalog.jsonl");
const indexOf = (dir, id) => join(dir, `.takeup/index/${String(id).padStart(8, "0")}.idx`);

/** Two records a segment, a second apart, with a gap before every seventh. The sink is left running. */
async function longRecording({ sink = {}, secondOf = (record) => record } = {}) {
  const out = await fileSink({ rotate: { records: 2 }, ...sink });
  for (const [record, data] of numberedRecords(0, RECORDS).entries()) {
    if (record % 7 === 6) out.ring.writer.gap({ reason: "kernel", records: 1, bytes: null, start: null, end: null });
    feed(out.ring, [data], { ms: T0 + 1000 * secondOf(record) });
  }
  await out.caughtUp();
  return out;
}

async function finished(options) {
  const out = await longRecording(options);
  await out.finish();
  return out.dir;
}

async function read(recording, range) {
  const items = [];
  try {
    for await (const item of readBounds(recording, await findBounds(recording, range))) {
      items.push(item.kind === "records" ? numbersIn(item.data, 100) : item);
    }
  } catch (error) {
    items.push(error.message);
  }
  return items;
}

const records = (value) => ({ unit: "records", value });
const amounts = (max) =>
  fc.record({ unit: fc.constantFrom("records", "bytes", "ms"), share: fc.nat(max * 100) }).map(({ unit, share }) => ({
    unit,
    value: { records: Math.floor(share / 100), bytes: share, ms: share * 10 }[unit],
  }));
const moments = fc.oneof(
  fc.nat(RECORDS).map((second) => ({ at: new Date(T0 + 1000 * second).toISOString() })),
  fc.nat(RECORDS).map((seconds) => ({ back: 1000 * seconds })),
);
const ranges = fc.oneof(
  fc.record({ offset: amounts(RECORDS + 20), length: amounts(12) }),
  fc.record({ start: moments, offset: amounts(5), length: amounts(12) }),
);

/** Any range, and each of these, reads as it does with the whole catalog. */
async function expectSameRanges(dir, offsets = []) {
  const whole = await openRecording(dir);
  const property = fc.asyncProperty(ranges, async (range) => {
    expect(await read(await openForSeeking(dir), range)).toEqual(await read(whole, range));
  });
  const examples = [
    { length: records(3) },
    { start: { back: 3000 } },
    ...offsets.map((offset) => ({ offset: records(offset), length: records(12) })),
  ].map((range) => [range]);
  await fc.assert(property, { seed: 5, numRuns: 30, examples });
}

async function expectShortSeek(dir, offset, expected) {
  const recording = await openForSeeking(dir);
  expect(await read(recording, { offset: records(offset), length: records(1) })).toContainEqual([expected]);
  expect(recording.allSegments.length).toBeLessThan(50);
}

test("a seek among many segments reads only the end of the catalog, and few indexes", async () => {
  const dir = await finished();
  const [opened, catalogReads] = [[], []];
  const disk = watchedDisk((operation, [target, into]) => {
    if (operation === "open") opened.push(target);
    if (operation === "read" && opened.at(-1) === catalogOf(dir)) catalogReads.push(into.length);
  });
  const recording = await openForSeeking(dir, disk);
  expect(await recording.locateTime(instantFromMs(T0 + 432_500))).toEqual({ record: 433, offset: 43_300 });
  expect(catalogReads.reduce((sum, bytes) => sum + bytes)).toBeLessThan(70_000);
  expect(new Set(opened).size).toBeLessThan(8);
  await expectSameRanges(dir, [12, 13, 14, RECORDS - 70, RECORDS]);
  const toTheEnd = { offset: records(1) };
  expect(await read(await openForSeeking(dir), toTheEnd)).toEqual(await read(await openRecording(dir), toTheEnd));
});

test("offsets count from the oldest segment that retention has left", async () => {
  const dir = await finished({ sink: { keep: { files: 300 } } });
  await expectShortSeek(dir, 51, 251);
  await expectSameRanges(dir);
  // As if a kill came between the decision and the deleting.
  appendFileSync(catalogOf(dir), encodeEntry({ type: "deleting", id: 100 }));
  await expectShortSeek(dir, 51, 253);
});

test("a seek reaches the open segment of a live recording", async () => {
  const out = await longRecording();
  await out.event("segment.sealed", SEGMENTS);
  feed(out.ring, numberedRecords(RECORDS, RECORDS + 1), { ms: T0 + 1000 * RECORDS });
  await out.caughtUp();
  await expectShortSeek(out.dir, RECORDS, RECORDS);
  await out.finish();
});

test("where the clock was set back, a time is still found at its first place", async () => {
  const dir = await finished({ secondOf: (record) => (record < 300 ? record : record - 290) });
  const recording = await openForSeeking(dir);
  expect(await recording.locateTime(instantFromMs(T0 + 250_000))).toEqual({ record: 250, offset: 25_000 });
  await expectSameRanges(dir);
});

test("what only the catalog knows is not missed", async () => {
  const original = await finished();
  const { allSegments } = await openRecording(original);
  const sealed = (id, changes) => {
    const { state: _state, file: _file, ...segment } = allSegments[id];
    return encodeEntry({ type: "sealed", segment: { ...segment, ...changes } });
  };
  const changes = {
    "a mover took files": (dir) => {
      for (const id of [0, 200]) {
        appendFileSync(catalogOf(dir), encodeEntry({ type: "gone", id }));
        rmSync(indexOf(dir, id));
        rmSync(join(dir, allSegments[id].path));
      }
    },
    "a file vanished just before its rename": (dir) => {
      const loss = {
        reason: "file-missing",
        records: 2,
        bytes: 200,
        start: null,
        end: null,
        offset: 40_000,
        record: 400,
      };
      const lines = readFileSync(catalogOf(dir), "utf8").split(/(?<=\n)/);
      const lost = encodeEntry({ type: "lost", segment: { ...allSegments[200], gaps: [loss] } });
      writeFileSync(catalogOf(dir), lines.map((line) => (JSON.parse(line).segment?.id === 200 ? lost : line)).join(""));
      rmSync(join(dir, allSegments[200].path));
    },
    "an index is missing": (dir) => rmSync(indexOf(dir, 200)),
    "an old segment was listed again": (dir) => appendFileSync(catalogOf(dir), sealed(200, { gaps: [] })),
    "the last line is damaged": (dir) => appendFileSync(catalogOf(dir), "rubbish\n"),
    "the last line is torn": (dir) => writeFileSync(catalogOf(dir), readFileSync(catalogOf(dir)).subarray(0, -9)),
  };
  for (const change of Object.values(changes)) {
    const dir = tempDir();
    cpSync(original, dir, { recursive: true });
    change(dir);
    await expectSameRanges(dir, [396, 400]);
  }
});

test("a hole that a power cut left is reported with its reason, which no index has", async () => {
  const sink = { rotate: { records: 2 } };
  const { dir } = await recordRun(numberedRecords(0, 10), sink);
  const next = { id: 5, index: 5, offset: 1200, record: 12 };
  const summary = { ...emptySummary(), next, rising: { latestMs: 0, since: 0 } };
  appendFileSync(catalogOf(dir), encodeEntry({ type: "summary", summary }));
  await recordRun(numberedRecords(12, RECORDS), sink, { dir });
  const gap = { reason: "unsynced", records: 2, bytes: 200, start: null, end: null, offset: 1000, record: 10 };
  const withGap = (line) => {
    const { crc: _crc, ...entry } = JSON.parse(line);
    return entry.segment?.id === 5 ? encodeEntry({ ...entry, segment: { ...entry.segment, gaps: [gap] } }) : line;
  };
  const lines = readFileSync(catalogOf(dir), "utf8").split(/(?<=\n)/);
  writeFileSync(catalogOf(dir), lines.map(withGap).join(""));
  await expectShortSeek(dir, 500, 500);
  const items = await read(await openForSeeking(dir), { offset: records(9), length: records(4) });
  expect(items).toMatchObject([[9], { gap }, { gap: { reason: "downtime" } }, [12]]);
});

test("a range that is deleted after it was opened is reported as missing, file by file", async () => {
  const dir = await finished();
  const [sparse, whole] = [await openForSeeking(dir), await openRecording(dir)];
  await recordRun(numberedRecords(RECORDS, RECORDS + 2), { rotate: { records: 2 }, keep: { files: 300 } }, { dir });
  const range = { offset: records(10), length: records(6) };
  const items = await read(sparse, range);
  expect(items.map(({ kind }) => kind)).toEqual(["missing", "gap", "missing", "missing"]);
  expect(items).toEqual(await read(whole, range));
});

test("a range read ends when the books are deleted under it", async () => {
  const dir = await finished();
  const recording = await openForSeeking(dir);
  const bounds = await findBounds(recording, { offset: records(10), length: records(20) });
  for (const name of readdirSync(dir)) rmSync(join(dir, name), { recursive: true });
  let reported = 10;
  for await (const item of readBounds(recording, bounds)) {
    if (item.kind === "gap") continue;
    expect(item).toMatchObject({ kind: "missing", start: { record: reported } });
    reported = item.end.record;
  }
  expect(reported).toBeGreaterThanOrEqual(30);
});

test("blocks of samples count from the start of the segment that holds the range's edge", async () => {
  const recording = await openForSeeking(await finished());
  const context = { writer: { info: { messages: false, cutBytes: 150 } }, settings: {} };
  const bounds = { from: { offset: 12_300, record: 123 }, until: { offset: 50_200 } };
  await keepBlocksWhole(context, recording, bounds);
  expect(bounds).toEqual({ from: { offset: 12_200, record: 122 }, until: { offset: 50_200 } });
});

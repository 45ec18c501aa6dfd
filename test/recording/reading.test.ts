import { EventEmitter, once } from "node:events";
import { readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { setIpv4 } from "../../src/formats/addresses.js";
import { instantFromMs } from "../../src/formats/time.js";
import { joinCrcs } from "../../src/recording/checksum.js";
import { openRecording } from "../../src/recording/recording.js";
import { feed, testRing } from "../support/components.js";
import { numbered, numbersIn } from "../support/datagrams.js";
import { drain, fileSink, numberedRecords, readBack, recordRun, watchedDisk } from "../support/file-sink.js";
import { segmentPaths } from "../support/folders.js";

const T0 = Date.UTC(2026, 0, 1);
const indexBytes = (dir) => statSync(join(dir, ".takeup/index/00000000.idx")).size;

async function numbersFrom(recording, place) {
  const reader = recording.reader(place);
  return numbersIn((await drain(reader).finally(() => reader.close())).payload, 100);
}

test("any runs come back with their boundaries, times and flags", async () => {
  const seconds = fc.constantFrom(0, 1_800_000_000, 1_800_000_001, 1_800_000_004, 2_100_000_000);
  const nanos = fc.oneof(fc.nat(70_000), fc.nat(999_999_999));
  const run = fc.record({
    size: fc.nat(300),
    count: fc.integer({ min: 1, max: 200 }),
    seconds,
    nanos,
    flags: fc.constantFrom(0, 1, 4, 8),
  });
  const property = fc.asyncProperty(fc.array(run, { minLength: 30, maxLength: 60 }), async (chosen) => {
    const out = await fileSink({ rotate: { on_mark: true } });
    const runs = chosen.map(({ size, count, ...rest }, at) => ({
      data: Buffer.alloc(size * count, at),
      count: size ? count : 1,
      ...rest,
    }));
    for (const { data, count, seconds, nanos, flags } of runs)
      out.ring.writer.append(data, count, seconds, nanos, flags);
    out.ring.writer.commit();
    await out.finish();
    const shown = (list) =>
      list.map(({ data, addresses: _none, ...rest }) => ({ ...rest, data: [data.length, crc32(data)] }));
    expect(shown((await readBack(out.dir)).items)).toEqual(shown(runs));
  });
  await fc.assert(property, { seed: 6, numRuns: 8 });
});

test("the index costs a few bytes a datagram, and nothing for each byte of a byte stream", async () => {
  const datagrams = await fileSink();
  for (let at = 0; at < 10_000; at++) datagrams.ring.writer.append(Buffer.alloc(188), 1, 1e9, at * 90_000, 0);
  datagrams.ring.writer.commit();
  await datagrams.finish();
  expect(indexBytes(datagrams.dir)).toBeLessThan(10_000 * 5.5);
  const bytes = await fileSink({}, { ring: testRing({ info: { messages: false } }) });
  feed(bytes.ring, [Buffer.alloc(200_000)], { count: 200_000 });
  await bytes.finish();
  expect(indexBytes(bytes.dir)).toBeLessThan(2000);
});

test("a seek by byte, record or time reads little of a long index, and none of the payload", async () => {
  // A small ring makes for small writes, and so for many index blocks.
  const out = await fileSink({}, { ring: testRing({ capacityBytes: 65_536, waits: true }) });
  for (let at = 0; at < 60_000; at += 100) {
    for (let run = at; run < at + 100; run++) {
      out.ring.writer.append(Buffer.alloc(run % 2 ? 50 : 150), 1, T0 / 1000 + run * 10, 0, 0);
    }
    out.ring.writer.commit();
    await out.ring.writer.room(new AbortController().signal);
  }
  await out.finish();
  const [opened, reads] = [[], []];
  const disk = watchedDisk((operation, [target, into]) => {
    if (operation === "open") opened.push(target);
    if (operation === "read") reads.push(into.length);
  });
  const recording = await openRecording(out.dir, disk);
  reads.length = 0;
  const place = { record: 54_321, offset: 5_432_150 };
  expect(await recording.locateRecord(54_321)).toEqual(place);
  expect(reads.reduce((sum, bytes) => sum + bytes)).toBeLessThan(indexBytes(out.dir) * 0.6);
  expect(await recording.locateByte(5_432_199)).toEqual(place);
  expect(await recording.locateTime(instantFromMs(T0 + 543_205_000))).toEqual(place);
  expect(await recording.locateTime(0n)).toEqual(recording.start);
  expect(await recording.locateByte(1e12)).toEqual({ record: 60_000, offset: 6_000_000 });
  expect(opened.filter((path) => !path.includes(".takeup"))).toEqual([]);
});

test("reading starts at any record, across segments", async () => {
  const recording = await openRecording((await recordRun(numberedRecords(0, 9), { rotate: { records: 3 } })).dir);
  for (let record = 0; record <= 9; record++) {
    const numbers = await numbersFrom(recording, await recording.locateRecord(record));
    expect(numbers).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8].slice(record));
  }
});

test("a follower gets each record once, from open and sealed segments", async () => {
  const out = await fileSink({ rotate: { records: 5 } }, { ring: testRing({ capacityBytes: 65_536 }) });
  const recording = await openRecording(out.dir);
  const reader = recording.reader();
  for (let at = 0; at < 12; at += 3) {
    feed(out.ring, numberedRecords(at, at + 3, 6000));
    await out.caughtUp();
    await recording.refresh();
    expect(recording.segments.at(-1).state).toBe("open");
    expect(numbersIn((await drain(reader)).payload, 6000)).toEqual([at, at + 1, at + 2]);
  }
  await out.finish();
  await recording.refresh();
  expect((await drain(reader)).items).toEqual([]);
  await reader.close();
});

test.each([0, 2])("a segment seen with %i records is listed whole if the writer rotates meanwhile", async (seen) => {
  const write = new EventEmitter();
  const slowDisk = watchedDisk(async (operation, [, buffers]) => {
    if (operation !== "write" || !Buffer.concat(buffers).includes(numbered(seen, 6000))) return;
    write.emit("held");
    await once(write, "released");
  });
  const out = await fileSink({ rotate: { records: 5 } }, { disk: slowDisk, ring: testRing({ capacityBytes: 65_536 }) });
  feed(out.ring, numberedRecords(0, seen, 6000));
  await out.caughtUp();
  feed(out.ring, numberedRecords(seen, 8, 6000));
  await once(write, "held");

  const rotatingDisk = watchedDisk(async (_operation, [target]) => {
    if (!String(target).endsWith("00000001.idx")) return;
    write.emit("released");
    await out.caughtUp();
  });
  const recording = await openRecording(out.dir, rotatingDisk);
  await out.finish();
  expect(recording.segments.map(({ records }) => records)).toEqual([5, 3]);
});

test("a file that was taken is reported at its place", async () => {
  const { dir } = await recordRun(numberedRecords(0, 3), { rotate: { records: 1 } });
  const [, file] = segmentPaths(dir);
  rmSync(file);
  const { items, payload } = await readBack(dir);
  expect(items[1].missing).toMatchObject({ file, start: { record: 1 }, end: { record: 2, offset: 200 } });
  expect(numbersIn(payload, 100)).toEqual([0, 2]);
});

test("pcap envelopes are left out, give the addresses back and count toward the size", async () => {
  const out = await fileSink({ format: "pcap", rotate: { size: 24 + 2 * 158 } });
  const addresses = Buffer.alloc(36, 7);
  setIpv4(addresses, 0, 0x7f000001);
  setIpv4(addresses, 16, 0x7f000002);
  for (const data of numberedRecords(0, 5)) out.ring.writer.append(data, 1, 1e9, 0, 0, addresses);
  out.ring.writer.commit();
  await out.finish();
  const { items, payload } = await readBack(out.dir);
  expect(segmentPaths(out.dir).map((path) => readFileSync(path).length)).toEqual([340, 340, 182]);
  expect([numbersIn(payload, 100), items[3].addresses]).toEqual([[0, 1, 2, 3, 4], addresses]);
});

test("joined CRCs equal the CRC of the joined bytes", () => {
  const bytes = fc.uint8Array({ minLength: 1, maxLength: 5000 });
  const property = fc.property(
    bytes,
    bytes,
    (a, b) => joinCrcs(crc32(a), crc32(b), b.length) === crc32(Buffer.concat([a, b])),
  );
  fc.assert(property, { seed: 7 });
});

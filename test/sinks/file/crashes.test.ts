import { closeSync, existsSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test, vi } from "vitest";
import { openRecording } from "../../../src/recording/recording.js";
import { fakeClock } from "../../support/clock.js";
import { feed, reopen, testRing } from "../../support/components.js";
import { numbersIn } from "../../support/datagrams.js";
import {
  diskError,
  expectSame,
  expectVerified,
  fileNames,
  fileSink,
  numberedRecords,
  quickDisk,
  readBack,
  watchedDisk,
} from "../../support/file-sink.js";
import { joinedSegments, tempDir } from "../../support/folders.js";
import { powerCutDisk, restoreImage } from "../../support/power-cut.js";
import { until } from "../../support/takeup.js";

// A writer that is frozen in this process would hold its lock for ever; a killed one does not.
vi.mock("../../../src/system/file-lock.js", () => ({ tryLock: () => () => {} }));

const CHANGES = ["open", "write", "truncate", "sync", "syncFolder", "rename", "remove", "makeFolder", "removeFolder"];
const lost = (records) => ({ reason: "kernel", records, bytes: 100 * records, start: null, end: null });
const samples = { type: "ri16_le", rate: 1000, channels: 1 };
const sampled = { samples, sampleBytes: 2, cutBytes: 2, bytesPerSecond: 2000 };
const source = { type: "udp", port: 0, samples };
const RECORDS = numberedRecords(0, 10);

/** Ten records and three gaps: at the start, in the middle of a segment and at the end. */
function filledRing(info = {}) {
  const ring = testRing({ capacityBytes: 65_536, info });
  ring.openCursor("out");
  ring.writer.gap(lost(1));
  feed(ring, RECORDS.slice(0, 6));
  ring.writer.gap(lost(2));
  feed(ring, RECORDS.slice(6));
  ring.writer.gap(lost(3));
  ring.writer.commit();
  return ring;
}

async function expectExact(dir, where) {
  const { payload, recording } = await readBack(dir);
  expect(numbersIn(payload, 100), where).toEqual([...RECORDS.keys()]);
  expect(
    recording.gaps.map(({ record, records }) => [record, records]),
    where,
  ).toEqual([
    [0, 1],
    [6, 2],
    [10, 3],
  ]);
  expect(
    fileNames(dir).filter((name) => name.endsWith(".part")),
    where,
  ).toEqual([]);
  await expectVerified(dir);
}

/** A disk on which nothing happens from its `limit`-th change on. That change, if a write, is half done. */
function dyingDisk(limit) {
  const { promise: dead, resolve: die } = withResolvers();
  const [running, fds] = [new Set(), new Set()];
  let changes = 0;
  const tracked = Object.entries(quickDisk).map(([operation, work]) => [
    operation,
    async (...args) => {
      const result = work(...args);
      running.add(result);
      if (operation === "open")
        result.then(
          (fd) => fds.add(fd),
          () => {},
        );
      if (operation === "close") fds.delete(args[0]);
      await Promise.allSettled([result]);
      return changes > limit ? new Promise(() => {}) : result;
    },
  ]);
  const disk = watchedDisk(async (operation, args) => {
    if (changes <= limit && (!CHANGES.includes(operation) || ++changes <= limit)) return;
    if (changes++ === limit + 1) {
      const data = operation === "write" && Buffer.concat(args[1]);
      if (data) await quickDisk.write(args[0], [data.subarray(0, data.length / 2 + 1)], args[2]);
      await Promise.allSettled(running);
      for (const fd of fds) closeSync(fd);
      die("dead");
    }
    await new Promise(() => {});
  }, Object.fromEntries(tracked));
  return { disk, dead };
}

function withResolvers() {
  let resolve = (_value) => {};
  const promise = new Promise((given) => {
    resolve = given;
  });
  return { promise, resolve };
}

test.for([
  ["raw segments", { rotate: { size: 400 }, checksum: "sha256" }, {}],
  [
    "sigmf pairs in dated folders",
    { format: "sigmf", name: "{time:%F}/{index}.sigmf-data", rotate: { size: 800 } },
    sampled,
  ],
  ["one wav file that is overwritten", { format: "wav", mode: "overwrite" }, sampled],
])("a kill at each disk operation leaves %s exact, gaps included", async ([, sink, info]) => {
  for (let limit = 0; ; limit++) {
    const [dir, ring] = [join(tempDir(), "recording"), filledRing(info)];
    const { disk, dead } = dyingDisk(limit);
    const first = fileSink(sink, { dir, ring, disk, source }).then((out) => out.finish());
    if ((await Promise.race([dead, first])) !== "dead") return expect(limit).toBeGreaterThan(20);
    await (await fileSink(sink, { dir, ring: reopen(ring), source })).finish();
    await expectExact(dir, `killed at operation ${limit}`);
  }
});

test("a successor goes on in the same open file", async () => {
  const first = await fileSink();
  feed(first.ring, RECORDS.slice(0, 4));
  await first.caughtUp();
  const ring = reopen(first.ring);
  feed(ring, RECORDS.slice(4));
  const dir = join(tempDir(), "moved");
  await quickDisk.rename(first.dir, dir);
  await (await fileSink({}, { dir, ring })).finish();
  expect(fileNames(dir)).toHaveLength(1);
  expectSame(joinedSegments(dir), RECORDS);
  await expectVerified(dir);
});

test.for(["EIO", "ENOSPC"])("%s at each disk operation in turn loses nothing", async (code) => {
  const clock = { now: Date.now, monotonic: () => performance.now(), after: soon };
  for (let failing = 0; ; failing++) {
    const ring = filledRing(sampled);
    let count = -1;
    const disk = watchedDisk(async (operation, args) => {
      if (count < 0 || !CHANGES.includes(operation) || count++ !== failing) return;
      if (operation === "write") await quickDisk.write(args[0], [args[1][0].subarray(0, 7)], args[2]);
      if (operation !== "remove") throw diskError(code);
    });
    const out = await fileSink({ format: "sigmf", rotate: { size: 800 } }, { ring, disk, source, clock });
    count = 0;
    await out.finish();
    await expectExact(out.dir, `operation ${failing}`);
    if (count <= failing) return expect(failing).toBeGreaterThan(20);
  }
});

function soon(delayMs, callback) {
  const timer = setTimeout(callback, delayMs / 50);
  return () => clearTimeout(timer);
}

test("a short write goes on at the right byte", async () => {
  const disk = {
    ...quickDisk,
    write: (fd, [data], position) => quickDisk.write(fd, [data.subarray(0, 333)], position),
  };
  const out = await fileSink({ rotate: { size: 800 } }, { ring: filledRing(), disk });
  await out.finish();
  await expectExact(out.dir, "short writes");
});

test.for([
  ["raw segments under retention", { name: "{time:%F}/{index}.bin", rotate: { size: 300 }, keep: { files: 3 } }, {}],
  ["sigmf pairs", { format: "sigmf", rotate: { size: 500 } }, sampled],
])("a power cut at each disk operation leaves %s that verify, with every sealed segment", async ([, sink, info]) => {
  const root = tempDir();
  const [events, cuts] = [[], new Map()];
  const isIndex = (path) => path.endsWith(".idx");
  const luck = [
    {},
    ...[() => false, isIndex, (path) => !isIndex(path)].map((keepsData) => ({ keepsNames: true, keepsData })),
  ];
  const { disk, image } = powerCutDisk(root, () => {
    const sealed = events.filter(({ event }) => event === "segment.sealed").map(({ path }) => relative(root, path));
    for (const files of luck.map((kind) => image(kind))) {
      const content = files.map(([name, data]) => [name, name.endsWith("reserve") ? "" : data?.toString("latin1")]);
      cuts.set(JSON.stringify([content, sealed]), { files, sealed });
    }
  });
  const report = (_level, event, fields) => events.push({ event, ...fields });
  await (await fileSink(sink, { dir: join(root, "a/b"), ring: filledRing(info), disk, source, report })).finish();
  const deleted = events.filter(({ event }) => event === "segment.deleted").map(({ path }) => relative(root, path));
  expect(cuts.size).toBeGreaterThan(40);

  for (const [at, { files, sealed }] of [...cuts.values()].entries()) {
    const after = tempDir();
    const dir = join(after, "a/b");
    restoreImage(files, after);
    if (at % 2 === 0 && existsSync(join(dir, ".takeup"))) await expectVerified(dir, { repair: true });
    const next = await fileSink(
      { ...sink, keep: {} },
      { dir, source, ring: testRing({ capacityBytes: 65_536, info }) },
    );
    feed(next.ring, numberedRecords(100, 101));
    await next.finish();
    await expectVerified(dir);
    const { recording, payload, items } = await readBack(dir);
    const listed = recording.segments.map(({ file }) => relative(after, file));
    expect(listed).toEqual(expect.arrayContaining(sealed.filter((path) => !deleted.includes(path))));
    const numbers = numbersIn(payload, 100);
    expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
    expect(numbers.at(-1)).toBe(100);
    if (numbers.length > 1) expect(items.at(-2).gap).toMatchObject({ reason: "downtime", records: null });
  }
});

test("with a sync period, a power cut takes no more than that period from the open segment", async () => {
  const [root, after, clock] = [tempDir(), tempDir(), fakeClock()];
  const { disk, image } = powerCutDisk(root, () => {});
  const out = await fileSink({ sync: "1m" }, { dir: join(root, "a"), disk, clock });
  feed(out.ring, RECORDS.slice(0, 4));
  await out.caughtUp();
  await clock.advance(60_000);
  await until(() => [".part", ".idx"].every((end) => image().some(([name]) => name.endsWith(end))));
  feed(out.ring, RECORDS.slice(4));
  await out.caughtUp();
  restoreImage(image(), after);
  await out.finish();
  await expectVerified(join(after, "a"), { repair: true });
  expectSame(joinedSegments(join(after, "a")), RECORDS.slice(0, 4));
});

test("with sync: never, no segment is synced", async () => {
  let syncs = 0;
  const disk = watchedDisk((operation) => operation.startsWith("sync") && syncs++);
  const out = await fileSink({ sync: "never", rotate: { records: 1 } }, { disk });
  syncs = 0;
  feed(out.ring, RECORDS);
  await out.finish();
  expect([syncs, fileNames(out.dir).length]).toEqual([0, 10]);
});

test("a successor reads little of a long open segment, and still knows its earliest gap", async () => {
  const first = await fileSink({}, { ring: testRing({ waits: true, capacityBytes: 65_536 }) });
  first.ring.writer.gap(lost(1));
  for (let at = 0; at < 200_000; at += 500) {
    for (let run = at; run < at + 500; run++) first.ring.writer.append(Buffer.alloc(8 + (run % 2)), 1, run * 9, 0, 0);
    first.ring.writer.commit();
    await first.ring.writer.room(new AbortController().signal);
  }
  await first.caughtUp();
  const indexBytes = statSync(join(first.dir, ".takeup/index/00000000.idx")).size;
  let readBytes = 0;
  const disk = { ...quickDisk };
  disk.read = async (...args) => {
    const bytes = await quickDisk.read(...args);
    readBytes += bytes;
    return bytes;
  };
  const second = await fileSink({}, { dir: first.dir, ring: reopen(first.ring), disk });
  expect(readBytes).toBeLessThan(indexBytes / 2);
  await second.finish();
  await expectVerified(first.dir);
  expect((await openRecording(first.dir)).segments).toMatchObject([{ records: 200_000, gaps: [{ record: 0 }] }]);
});

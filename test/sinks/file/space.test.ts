import { existsSync, readdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SpaceLedger } from "../../../src/recording/space-ledger.js";
import { isDiskFull } from "../../../src/system/disk.js";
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
  watchedDisk,
} from "../../support/file-sink.js";
import { joinedSegments, segmentPaths, smallDisk, tempDir } from "../../support/folders.js";
import { needRoot } from "../../support/needs.js";
import { until } from "../../support/takeup.js";

const SIZE = 8192;
const RECORDS = numberedRecords(0, 400, SIZE);
const rotate = { size: "128KiB" };

function fill(disk) {
  expect(() => writeFileSync(join(disk, "filler"), Buffer.alloc(2 << 20))).toThrow("ENOSPC");
  return () => rmSync(join(disk, "filler"));
}

/** Offers 3 MiB to a real disk of 1 MiB. A source that cannot wait has a buffer of 256 KiB and overruns it. */
async function overfill(context, waits, space, sink = {}) {
  needRoot(context);
  const ring = testRing({ waits, capacityBytes: 256 * 1024 });
  const dir = join(smallDisk("1m"), "recording");
  const out = await fileSink({ rotate, ...sink, space: { poll: "10ms", ...space } }, { ring, dir });
  let isOver = false;
  const over = new AbortController();
  out.settled.then(() => {
    isOver = true;
    over.abort();
  });
  const sent = (async () => {
    for (let at = 0; at < RECORDS.length && !isOver; at += 7) {
      feed(ring, RECORDS.slice(at, at + 7));
      if (waits) await ring.writer.room(over.signal);
      else await until(() => isOver || out.sink.details().disk_full || ring.usedBytes < 190 * 1024);
    }
  })();
  return { ...out, sent };
}

/** What the recording says was written and lost is what the sink received. */
async function expectBalance({ dir, cursor }, takenRecords = 0) {
  const { recording, payload } = await readBack(dir);
  const { received, written, waiting } = cursor.books();
  const lost = recording.gaps.reduce((sum, { records }) => sum + records, 0);
  const kept = numbersIn(payload, SIZE);
  expect(kept).toEqual([...new Set(kept)].sort((a, b) => a - b));
  expect(kept.length + recording.totals.deleted.records + takenRecords).toBe(written.records);
  expect([written.records + lost, waiting.records]).toEqual([received.records, 0]);
  await expectVerified(dir, { allowMissing: takenRecords > 0 });
  return { lost, kept, gaps: recording.gaps };
}

describe.for([
  { waits: true, min_free: undefined },
  { waits: true, min_free: "200KiB" },
  { waits: false, min_free: undefined },
  { waits: false, min_free: "200KiB" },
])("on a full disk, source waits: $waits, reserve: $min_free", ({ waits, min_free }) => {
  test("wait warns, shows in status and resumes", async (context) => {
    const out = await overfill(context, waits, { min_free });
    expect(await out.event("space.waiting", 2)).toMatchObject({ free: expect.any(Number), needed: expect.any(Number) });
    expect(out.sink.details()).toMatchObject({ disk_full: true, trouble: expect.stringContaining("is full") });
    if (!waits) await out.sent;
    const taken = [];
    let isDone = false;
    const done = out.sent.then(out.finish).finally(() => (isDone = true));
    await until(() => {
      for (const { path } of out.all("segment.sealed").slice(taken.length)) {
        taken.push(readFileSync(path));
        rmSync(path);
      }
      return isDone;
    });
    await done;
    expect(out.all("space.resumed").length).toBeGreaterThan(0);
    const { lost } = await expectBalance(out, Buffer.concat(taken).length / SIZE);
    if (waits) expectSame(Buffer.concat(taken), RECORDS);
    else expect(lost).toBeGreaterThan(0);
  });

  test("evict deletes the oldest and loses nothing new", async (context) => {
    const out = await overfill(context, waits, { min_free, when_full: "evict" });
    await out.sent.then(out.finish);
    const { lost, kept } = await expectBalance(out);
    expect([lost, kept.at(-1), out.all("segment.deleted")[0].index]).toEqual([0, 399, 0]);
    expect(kept.length).toBeGreaterThan(50);
  });

  test("spill goes on in the next folders, as one recording", async (context) => {
    needRoot(context);
    const spill_to = [join(smallDisk("1m"), "second"), join(tempDir(), "third")];
    const out = await overfill(context, waits, { min_free, when_full: "spill", spill_to });
    await out.sent.then(out.finish);
    expect((await expectBalance(out)).kept).toHaveLength(400);
    expectSame(Buffer.concat([out.dir, ...spill_to].map(joinedSegments)), RECORDS);
    expect(out.all("space.spilled").map(({ dir }) => dir)).toEqual(spill_to);
  });

  test("drop counts a gap", async (context) => {
    const out = await overfill(context, waits, { min_free, when_full: "drop" });
    await out.sent.then(out.finish);
    const { lost, gaps } = await expectBalance(out);
    expect(lost).toBeGreaterThan(250);
    const dropped = gaps.filter(({ reason }) => reason === "disk-full").reduce((sum, { records }) => sum + records, 0);
    expect(out.cursor.books().lost["disk-full"].records).toBe(dropped);
  });

  test.for([
    [{ when_full: "stop" }, 'when_full is "stop"'],
    [{ timeout: "50ms" }, "space.timeout (50ms) has passed"],
    [{ stall_timeout: "50ms" }, "nothing was freed within space.stall_timeout"],
  ])("%o seals and fails", async ([space, why], context) => {
    const out = await overfill(context, waits, { min_free, ...space });
    await expect(out.sink.done).rejects.toThrow(why);
    expect(fileNames(out.dir).filter((name) => name.endsWith(".part"))).toEqual([]);
    const { recording, payload } = await readBack(out.dir);
    expect(recording.gaps.map(({ reason }) => reason)).toContain("disk-full");
    expectSame(payload, RECORDS.slice(0, out.cursor.books().written.records));
    await expectVerified(out.dir);
  });
});

test("a stop during a wait ends at once, and stores the loss", async (context) => {
  const out = await overfill(context, false, { poll: "1h", min_free: "100KiB" });
  await out.sent;
  await out.finish({ hurry: true });
  expect((await expectBalance(out)).gaps.map(({ reason }) => reason)).toContain("disk-full");
});

test("a stop tries once more a write that failed just before it", async () => {
  let onWrite = () => {};
  const out = await fileSink({}, { disk: watchedDisk((operation) => operation === "write" && onWrite()) });
  feed(out.ring, RECORDS.slice(0, 1));
  await out.caughtUp();
  onWrite = () => {
    onWrite = () => {};
    out.finish({ hurry: true });
    throw diskError("ENOSPC");
  };
  feed(out.ring, RECORDS.slice(1, 5));
  await out.sink.done;
  expect(await expectBalance(out)).toMatchObject({ lost: 0, kept: [0, 1, 2, 3, 4] });
});

test("without rotation, the open file is sealed so that a mover has something to take", async (context) => {
  const out = await overfill(context, true, {}, { rotate: {} });
  const { path, bytes } = await out.event("segment.sealed");
  expect(bytes).toBeGreaterThan(900_000);
  rmSync(path);
  await out.event("space.resumed");
  await out.stop("abandon");
});

test("a disk that is full from the start is waited for", async (context) => {
  needRoot(context);
  const disk = smallDisk("1m");
  const empty = fill(disk);
  const out = await fileSink({ space: { poll: "10ms" } }, { dir: join(disk, "recording") });
  feed(out.ring, RECORDS.slice(0, 3));
  await out.event("space.waiting", 2);
  empty();
  await out.finish();
  expectSame(joinedSegments(out.dir), RECORDS.slice(0, 3));
  await expectVerified(out.dir);
});

test("a disk that another program has filled still takes the seal and its sidecar", async (context) => {
  needRoot(context);
  const disk = smallDisk("1m");
  const samples = { type: "cu8", channels: 1 };
  const ring = testRing({ info: { samples, sampleBytes: 2, cutBytes: 2 } });
  const source = { type: "udp", port: 0, samples };
  const out = await fileSink({ format: "sigmf" }, { dir: join(disk, "recording"), ring, source });
  feed(ring, RECORDS.slice(0, 3));
  await out.caughtUp();
  fill(disk);
  await out.finish();
  expect(segmentPaths(out.dir).map((path) => path.split(".").at(-1))).toEqual(["sigmf-data", "sigmf-meta"]);
  await expectVerified(out.dir);
});

test("free space is never asked for without min_free, and seldom with it", async () => {
  for (const space of [undefined, { min_free: "1MiB" }]) {
    const counts = { space: 0, write: 0 };
    const disk = watchedDisk((operation) => counts[operation]++);
    const out = await fileSink({ rotate: { size: "32KiB" }, space }, { disk });
    feed(out.ring, RECORDS);
    await out.finish();
    expect(counts.write).toBeGreaterThan(200);
    if (space) expect(counts.space).toBeLessThan(counts.write / 20);
    expect(counts.space === 0).toBe(!space);
  }
});

test("the ledger never promises the same free space twice", async (context) => {
  needRoot(context);
  const dir = smallDisk("1m");
  const ledger = new SpaceLedger();
  const request = () => ({ dir: join(dir, "new"), minFreeBytes: 300_000, neededBytes: 200_000, wantedBytes: 1e9 });
  const grants = await Promise.all(["a", "b", "c", "d", "e"].map((holder) => ledger.claim(holder, request())));
  expect(grants.map(({ grantedBytes }) => grantedBytes).sort()).toEqual([0, 0, 200_000, 200_000, 200_000]);
  for (const holder of "abcde") ledger.release(holder);
  expect((await ledger.claim("f", request())).freeBytes).toBe(statfsSync(dir).bavail * 4096);
});

test("a reserve that the disk cannot give is refused", async (context) => {
  needRoot(context);
  const dir = smallDisk("1m");
  await expect(fileSink({ space: { min_free: "2MiB" } }, { dir })).rejects.toThrow("a wait could never end");
  const out = await fileSink({ space: { min_free: "1000KiB" } }, { dir });
  feed(out.ring, RECORDS.slice(0, 1));
  await expect(out.finish()).rejects.toThrow("a wait could never end");
});

test("with require_mount, nothing is written beneath a share that is not mounted", async (context) => {
  needRoot(context);
  const [bare, mounted] = [tempDir(), smallDisk("1m")];
  await expect(fileSink({ require_mount: bare }, { dir: join(bare, "a") })).rejects.toThrow("nothing is mounted on");
  expect(readdirSync(bare)).toEqual([]);
  await expect(fileSink({ require_mount: true }, { dir: "/takeup-test" })).rejects.toThrow("root file system");
  expect(existsSync("/takeup-test")).toBe(false);
  for (const require_mount of [mounted, true])
    await (await fileSink({ require_mount }, { dir: join(mounted, "a") })).finish();
});

test("quota errors count as full, also where Node has no name for them", () => {
  const errno = process.platform === "linux" ? -122 : -69;
  const errors = [{ code: "EDQUOT" }, { code: "UNKNOWN", errno }, { code: "EIO", errno: -5 }];
  expect(errors.map((fields) => isDiskFull(Object.assign(new Error(), fields)))).toEqual([true, true, false]);
});

import { createHash } from "node:crypto";
import {
  appendFileSync,
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { verifyRecording } from "../../src/recording/verify.js";
import { feed, testRing } from "../support/components.js";
import {
  expectSame,
  expectVerified,
  fileSink,
  numberedRecords,
  quickDisk,
  readBack,
  recordRun,
} from "../support/file-sink.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";

const problemsOf = async (dir) => (await verifyRecording(dir, { disk: quickDisk })).problems;
const catalogOf = (dir) => join(dir, ".takeup/catalog.jsonl");
const indexOf = (dir, id) => join(dir, `.takeup/index/0000000${id}.idx`);
const shorten = (path, bytes) => truncateSync(path, statSync(path).size - bytes);

function flipBit(path, at) {
  const data = readFileSync(path);
  data[at < 0 ? data.length + at : at] ^= 1;
  writeFileSync(path, data);
}

/** A copy of a live recording: a sealed segment of 4 records, and an open one that got the rest in two writes. */
async function interrupted(records = numberedRecords(0, 10)) {
  const out = await fileSink();
  feed(out.ring, records.slice(0, 4));
  await out.sink.command({ command: "rotate" });
  for (const part of [records.slice(4, 6), records.slice(6)]) {
    feed(out.ring, part);
    await out.caughtUp();
  }
  await expectVerified(out.dir);
  const dir = join(tempDir(), "copy");
  cpSync(out.dir, dir, { recursive: true });
  await out.finish();
  return { dir, open: segmentPaths(dir)[1] };
}

test.for(["crc32", "sha256"])(
  "with %s, one flipped bit fails verify and reading, naming the file",
  async (checksum) => {
    const { dir } = await recordRun(numberedRecords(0, 6), { rotate: { records: 2 }, checksum });
    await expectVerified(dir);
    const path = segmentPaths(dir)[1];
    flipBit(path, 150);
    expect(await problemsOf(dir)).toMatchObject([{ kind: "checksum", path }]);
    await expect(readBack(dir)).rejects.toThrow(`${path} is damaged`);
  },
);

test("a checksum is that of the whole file, header included", async () => {
  const samples = { type: "ru8", rate: 8000, channels: 1 };
  const ring = testRing({ info: { samples, sampleBytes: 1, cutBytes: 1, bytesPerSecond: 8000 } });
  const options = { ring, source: { type: "udp", port: 0, samples } };
  const { dir } = await recordRun(numberedRecords(0, 1, 101), { format: "wav", checksum: "sha256" }, options);
  const [segment] = (await readBack(dir)).recording.segments;
  expect(segment.checksum).toBe(`sha256:${createHash("sha256").update(joinedSegments(dir)).digest("hex")}`);
});

test("a wrong size, a damaged index and a missing file are each named", async () => {
  const { dir } = await recordRun(numberedRecords(0, 3), { rotate: { records: 1 }, checksum: "none" });
  const [first, , third] = segmentPaths(dir);
  appendFileSync(first, "x");
  flipBit(indexOf(dir, 1), 200);
  rmSync(third);
  expect(await problemsOf(dir)).toMatchObject([
    { kind: "size", path: first },
    { kind: "index", path: indexOf(dir, 1) },
    { kind: "missing", path: third },
  ]);
});

test.for([
  ["nothing more", 10, () => {}],
  ["a file cut inside a record", 8, ({ open }) => shorten(open, 150)],
  ["half a record at the end", 10, ({ open }) => appendFileSync(open, Buffer.alloc(50, 1))],
  ["a torn index", 10, ({ dir }) => shorten(indexOf(dir, 1), 5)],
  ["a torn catalog", 10, ({ dir }) => shorten(catalogOf(dir), 20)],
  [
    "a torn catalog and the index before it",
    10,
    ({ dir }) => [catalogOf(dir), indexOf(dir, 0)].map((path) => shorten(path, 20)),
  ],
  ["a damaged catalog line", 10, ({ dir }) => flipBit(catalogOf(dir), -30)],
  ["no catalog", 10, ({ dir }) => rmSync(catalogOf(dir))],
])("an interrupted recording with %s is repaired to %d records", async ([, kept, damage]) => {
  const copy = await interrupted();
  damage(copy);
  expect((await problemsOf(copy.dir)).map(({ kind }) => kind)).toContain("interrupted");
  await expectVerified(copy.dir, { repair: true });
  const { recording, payload } = await readBack(copy.dir);
  expectSame(payload, numberedRecords(0, kept));
  expectSame(joinedSegments(copy.dir), payload);
  expect(recording.gaps).toMatchObject([{ reason: "downtime", record: kept }]);
  expect((await verifyRecording(copy.dir, { repair: true })).repairs).toEqual([]);
});

test("bytes whose record boundaries are lost are set aside, not destroyed", async () => {
  const records = Array.from({ length: 10 }, (_, at) => Buffer.alloc(10 + at, at));
  const { dir } = await interrupted(records);
  shorten(indexOf(dir, 1), 5);
  await expectVerified(dir, { repair: true });
  const [name] = readdirSync(join(dir, ".takeup/salvage"));
  expectSame(joinedSegments(dir), records.slice(0, 6));
  expectSame(readFileSync(join(dir, ".takeup/salvage", name)), records.slice(6));
});

test("repair leaves a live recording alone", async () => {
  const out = await fileSink();
  await expect(verifyRecording(out.dir, { repair: true })).rejects.toThrow("another takeup is writing");
  await out.finish();
});

import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { verifyRecording } from "../../../src/recording/verify.js";
import { fakeClock } from "../../support/clock.js";
import { feed } from "../../support/components.js";
import { expectVerified, fileNames, fileSink, numberedRecords, readBack, recordRun } from "../../support/file-sink.js";
import { tempDir } from "../../support/folders.js";
import { until } from "../../support/takeup.js";

const DAY = 86_400_000;
const each = { name: "{index:1}", rotate: { records: 1 } };
const node = (script) => [process.execPath, "-e", script];

test("keep.files counts the open file, and the files of earlier runs", async () => {
  const sink = { name: "{index:1}", rotate: { records: 2 }, keep: { files: 3 } };
  const { dir } = await recordRun(numberedRecords(0, 8), sink);
  expect(fileNames(dir)).toEqual(["1", "2", "3"]);
  const out = await fileSink(sink, { dir });
  feed(out.ring, numberedRecords(8, 9));
  expect(await out.event("segment.deleted")).toMatchObject({ index: 1, bytes: 200, records: 2, rule: "files" });
  expect(fileNames(dir)).toEqual(["2", "3", "4.part"]);
  await out.finish();
  await expectVerified(dir);
  expect((await readBack(dir)).recording.totals.deleted).toEqual({ segments: 2, records: 4, bytes: 400 });
});

test("keep.size holds with the open file, and spares the last file however large", async () => {
  const out = await fileSink({ name: "{index:1}", rotate: { records: 3 }, keep: { size: 750 } });
  feed(out.ring, numberedRecords(0, 8));
  await out.event("segment.deleted");
  await until(() => !fileNames(out.dir).includes("1.part"));
  expect(fileNames(out.dir)).toEqual(["1", "2.part"]);
  feed(out.ring, numberedRecords(8, 9, 5000));
  await out.finish();
  expect(fileNames(out.dir)).toEqual(["2"]);
});

test("keep.age deletes on time while the source is silent, and empty dated folders go too", async () => {
  const clock = fakeClock();
  const out = await fileSink({ ...each, name: "{time:%Y/%m-%d}/{index:1}", keep: { age: "2d" } }, { clock });
  for (const count of [1, 2]) {
    feed(out.ring, numberedRecords(0, 1), { ms: clock.now() });
    await out.caughtUp();
    await out.event("segment.sealed", count);
    await until(() => clock.timers > 0);
    await clock.advance(DAY + 60_000);
  }
  await out.event("segment.deleted");
  expect(readdirSync(join(out.dir, "2026"))).toEqual(["01-02"]);
  await out.finish();
  expect(fileNames(out.dir)).toEqual(["2026/01-02/1"]);
});

test.for([90 * DAY, -90 * DAY])("a clock jump of %d ms ages nothing, also after a restart", async (jumpMs) => {
  const clock = fakeClock();
  const sink = { ...each, keep: { age: "7d" } };
  const out = await fileSink(sink, { clock });
  feed(out.ring, numberedRecords(0, 2), { ms: clock.now() });
  await out.caughtUp();
  await out.event("segment.sealed", 2);
  clock.jump(jumpMs);
  feed(out.ring, numberedRecords(2, 3), { ms: clock.now() });
  await out.finish();
  await clock.advance(6 * DAY);
  await recordRun(numberedRecords(3, 4), sink, { clock, dir: out.dir });
  expect(fileNames(out.dir)).toEqual(["0", "1", "2", "3"]);
  await clock.advance(2 * DAY);
  await recordRun([], sink, { clock, dir: out.dir });
  expect(fileNames(out.dir)).toEqual(["3"]);
});

test("a clock that is months ahead at the start is doubted for a day", async () => {
  const clock = fakeClock();
  const sink = { ...each, keep: { age: "7d" } };
  const { dir } = await recordRun(numberedRecords(0, 2), sink, { clock });
  clock.jump(90 * DAY);
  const out = await fileSink(sink, { clock, dir });
  await until(() => clock.timers > 0);
  await clock.advance(DAY - 1000);
  expect([fileNames(dir), out.all("clock.doubted").length]).toEqual([["0", "1"], 1]);
  await clock.advance(2000);
  await out.event("segment.deleted", 2);
  await out.finish();
});

test("a file that is not ours is never deleted, whatever its name, but a copy of ours is", async () => {
  const dir = join(tempDir(), "copy");
  cpSync((await recordRun(numberedRecords(0, 3), each)).dir, dir, { recursive: true });
  writeFileSync(join(dir, "1"), Buffer.alloc(100, "theirs"));
  writeFileSync(join(dir, "4"), "theirs");
  await recordRun(numberedRecords(3, 7), { ...each, keep: { files: 1 } }, { dir });
  expect(fileNames(dir)).toEqual(["1", "4", "7"]);
  expect(readFileSync(join(dir, "4"), "utf8")).toBe("theirs");
});

test("files that a mover takes are gone, and the books stay bounded", async () => {
  const take = (_level, event, fields) => event === "segment.sealed" && rmSync(fields.path);
  const { dir } = await recordRun(numberedRecords(0, 1200, 8), each, { report: take });
  const { recording, items } = await readBack(dir);
  await recording.findGone();
  expect(new Set(recording.segments.map(({ state }) => state))).toEqual(new Set(["gone"]));
  expect(recording.segments.length).toBeLessThan(1100);
  expect(recording.segments.length + recording.totals.unlistedGone.segments).toBe(1200);
  expect(items.every(({ missing }) => missing)).toBe(true);
  expect(readdirSync(join(dir, ".takeup/index")).length).toBeLessThan(100);
  expect((await verifyRecording(dir)).ok).toBe(false);
  expect(await verifyRecording(dir, { allowMissing: true })).toMatchObject({ ok: true, missing: 1200 });
});

test("the catalog stays small under retention", async () => {
  const { dir } = await recordRun(numberedRecords(0, 600, 8), { ...each, keep: { files: 5 } });
  expect(statSync(join(dir, ".takeup/catalog.jsonl")).size).toBeLessThan(100_000);
  expect(readdirSync(join(dir, ".takeup/index"))).toHaveLength(5);
  await expectVerified(dir);
});

test("the hook gets each segment's facts, and retention waits for it", async () => {
  const log = join(tempDir(), "log");
  const script = 'test -f "$TAKEUP_PATH" && echo "$TAKEUP_INDEX $TAKEUP_BYTES $TAKEUP_NAME $TAKEUP_SINK" >> "$0"';
  const sink = {
    ...each,
    name: "a b;$(x) {index:1}",
    keep: { files: 1 },
    on_sealed: { command: ["sh", "-c", script, log] },
  };
  const { dir } = await recordRun(numberedRecords(0, 3), sink);
  expect(readFileSync(log, "utf8")).toBe([0, 1, 2].map((index) => `${index} 100 a b;$(x) ${index} out\n`).join(""));
  expect(fileNames(dir)).toEqual(["a b;$(x) 2"]);
});

test("a hook that fails is retried, its file is kept, and the next run tries again", async () => {
  const on_sealed = { command: ["sh", "-c", 'test "$TAKEUP_INDEX" != 0'], attempts: 2 };
  const out = await recordRun(numberedRecords(0, 3), { ...each, keep: { files: 1 }, on_sealed });
  expect([out.all("hook.retrying").length, out.all("hook.failed").length]).toEqual([1, 1]);
  expect(fileNames(out.dir)).toEqual(["0", "2"]);
  await recordRun([], { ...each, keep: { files: 1 }, on_sealed: { command: ["true"] } }, { dir: out.dir });
  expect(fileNames(out.dir)).toEqual(["2"]);
});

test("a hook that hangs is ended at its time limit", async () => {
  const on_sealed = { command: node("setInterval(() => {}, 1000)"), timeout: "100ms", attempts: 1 };
  const out = await recordRun(numberedRecords(0, 1), { on_sealed });
  expect(out.all("hook.failed")[0].message).toContain("did not finish within 100ms");
});

test("a hook holds up neither the writing nor a handover, and the successor runs it", async () => {
  const out = await fileSink({ ...each, on_sealed: { command: ["sleep", "600"] } });
  feed(out.ring, numberedRecords(0, 2));
  await out.event("segment.sealed", 2);
  await out.stop("handover");
  const on_sealed = { command: ["sh", "-c", 'touch "$TAKEUP_PATH.done"'] };
  await recordRun([], { ...each, on_sealed }, { dir: out.dir, ring: out.ring });
  expect(["0.done", "1.done"].map((name) => existsSync(join(out.dir, name)))).toEqual([true, true]);
});

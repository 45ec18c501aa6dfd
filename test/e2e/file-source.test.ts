import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { folderOf } from "../sources/file/play.js";
import { joinedSegments, segmentPaths } from "../support/folders.js";
import { needLinux, needSample } from "../support/needs.js";
import { pattern } from "../support/segments.js";
import { launch, start, takeup } from "../support/takeup.js";

const copy = (source, sink = {}) => ({
  sources: { in: { type: "file", path: "in", ...source } },
  sinks: { out: { type: "file", from: "in", dir: "out", sync: "never", ...sink } },
});

/** The data in files of one size, `in/part0` and on. */
function split(data, size) {
  const parts = Array.from({ length: Math.ceil(data.length / size) }, (_, at) => [
    `in/part${at}`,
    data.subarray(at * size, (at + 1) * size),
  ]);
  return folderOf(Object.fromEntries(parts));
}

test.for([
  ["bytes", {}],
  ["lines", { framing: "lines" }],
])("kills and reloads during a copy of %s leave it exact", async ([, keys], context) => {
  needLinux(context);
  const data = Buffer.from(
    randomBytes(4 << 20)
      .toString("base64")
      .replaceAll("+", "\n"),
  );
  const dir = split(data, 500_001);
  // Far too slow to finish, until the last reload lets it go.
  const source = { ...keys, buffer: "1MiB", pace: "100kB/s", restart: { backoff: "10ms" } };
  const sink = { rotate: { size: "16KiB" } };
  const run = await start(copy(source, sink), { dir });
  for (const round of [1, 2]) {
    await run.nextEvent("segment.sealed");
    const restarted = run.nextEvent("capture.started");
    process.kill(run.capturePid("in"), "SIGKILL");
    await restarted;
    await run.nextEvent("segment.sealed");
    await run.edit(copy({ ...source, meta: { round }, repeat: 2 }, sink));
  }
  await run.edit(copy({ ...source, pace: "none", repeat: 2 }, { rotate: { size: "1MiB" } }));

  expect((await run.exited).exitCode).toBe(0);
  expect(joinedSegments(join(dir, "out")).equals(Buffer.concat([data, data]))).toBe(true);
  expect(run.all("gap")).toEqual([]);
  expect((await takeup(["verify", join(dir, "out")])).exitCode).toBe(0);
});

test("a copy that outruns its sink is exact, and so are the checksums that were worked out ahead", async () => {
  const data = randomBytes(30_000_001);
  const dir = folderOf({ in: data });
  const run = launch(copy({ repeat: 7 }, { rotate: { size: "40MiB" } }), { dir });

  expect((await run.exited).exitCode).toBe(0);
  expect(joinedSegments(join(dir, "out")).equals(Buffer.alloc(7 * data.length, data))).toBe(true);
  expect((await takeup(["verify", join(dir, "out")])).exitCode).toBe(0);
});

test("kills at full speed leave a copy exact", async (context) => {
  needLinux(context);
  const data = randomBytes(3_000_001);
  const dir = split(data, 700_000);
  const source = { buffer: "1MiB", repeat: true, restart: { backoff: "10ms" } };
  const run = await start(copy(source, { rotate: { size: "1MiB" } }), { dir });
  for (const _ of [1, 2, 3]) {
    await run.nextEvent("segment.sealed");
    const restarted = run.nextEvent("capture.started");
    process.kill(run.capturePid("in"), "SIGKILL");
    await restarted;
  }
  await run.nextEvent("segment.sealed");

  expect((await run.stop()).exitCode).toBe(0);
  const copied = joinedSegments(join(dir, "out"));
  expect(copied.length).toBeGreaterThan(data.length);
  expect(copied.equals(Buffer.alloc(copied.length, data))).toBe(true);
});

test("a reload to an offset past the end is rejected, and the copy goes on where it was", async () => {
  const data = Buffer.from(
    randomBytes(1 << 20)
      .toString("base64")
      .replaceAll("+", "\n"),
  );
  const dir = split(data, 500_001);
  const source = { framing: "lines", buffer: "1MiB", pace: "100kB/s" };
  const run = await start(copy(source, { rotate: { size: "16KiB" } }), { dir });
  await run.event("segment.sealed");
  const rejected = await run.edit(copy({ ...source, offset: "9000000 records" }), "reload.rejected");
  expect(JSON.stringify(rejected)).toMatch(/past the end/);
  await run.edit(copy({ ...source, pace: "none" }));

  expect((await run.exited).exitCode).toBe(0);
  expect(joinedSegments(join(dir, "out")).equals(data)).toBe(true);
});

test("a thousand files join in natural order with few descriptors", async (context) => {
  needLinux(context);
  const data = pattern(1000 * 7);
  const dir = split(data, 7);
  const prefix = ["sh", "-c", 'ulimit -n 100 && exec "$@"', "sh"];
  expect((await launch(copy({}), { dir, prefix }).exited).exitCode).toBe(0);
  expect(joinedSegments(join(dir, "out"))).toEqual(data);
});

test("each file's part can become a segment, also on the portable path", async () => {
  const dir = folderOf({ "in/a2": "hdr-aaaabbbbcccc", "in/a10": "hdr-ddddeeee" });
  const source = { samples: { type: "ci16_le" }, per_file: { offset: 4, length: "2 samples" }, offset: "1 samples" };
  const run = launch(copy(source, { rotate: { on_mark: true } }), { dir, env: { TAKEUP_PORTABLE: "1" } });
  expect((await run.exited).exitCode).toBe(0);
  expect(segmentPaths(join(dir, "out")).map((path) => readFileSync(path, "utf8"))).toEqual(["bbbb", "ddddeeee"]);
});

test("a time offset into a DADA file moves the header of the copy", async (context) => {
  const path = needSample(context, "dada/sample.dada");
  const run = launch(copy({ path, offset: "0.25ms" }, { format: "dada" }));
  expect((await run.exited).exitCode).toBe(0);
  const [original, copied] = [readFileSync(path), joinedSegments(join(run.dir, "out"))];
  const offsetOf = (file) => Number(file.toString("latin1", 0, 4096).match(/^OBS_OFFSET\s+(\d+)/m)[1]);
  expect(offsetOf(copied)).toBe(offsetOf(original) + 16_000);
  expect(copied.subarray(4096)).toEqual(original.subarray(4096 + 16_000));
});

test.for([
  [{ path: "in/*.ts" }, /no file matches .*in\/\*\.ts/],
  [{ offset: "5GiB" }, /past the end .*the real size is 1003 bytes/],
  [{ offset: "2s" }, /no known rate: add "rate"/],
  [{ pace: "original" }, /"pace" .*add "rate"/],
])("%j fails the start with its cause", async ([source, message]) => {
  const run = launch(copy(source), { dir: split(pattern(1003), 1003) });
  expect((await run.exited).exitCode).not.toBe(0);
  expect(run.events.map((event) => event.message).join("\n")).toMatch(message);
  expect(run.all("ready")).toEqual([]);
});

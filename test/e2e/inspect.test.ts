import { once } from "node:events";
import { cpSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { counted, iso, record, recorder } from "../sources/recording/support.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { needSample } from "../support/needs.js";
import { takeup, takeupJson, until } from "../support/takeup.js";

const nanos = (ms) => iso(ms).replace("Z", "000000Z");
const OVERRUN = { reason: "overrun", records: 3, bytes: null, start: nanos(110), end: nanos(190) };
const withGap = () => record([...counted(2), { gap: OVERRUN }, ...counted(4, 2)], { rotate: { records: 2 } });

test("ls lists sealed, gone and open segments, and gaps in their place", async () => {
  const { dir, add, finish } = await recorder({ rotate: { records: 2 }, name: "{index:1}.bin" });
  add([...counted(2), { gap: OVERRUN }, ...counted(3, 2)]);
  await until(
    () =>
      segmentPaths(dir)
        .map((path) => basename(path))
        .join() === "0.bin,1.bin,2.bin.part",
  );
  rmSync(join(dir, "0.bin"));
  const listing = await until(async () => {
    const found = await takeupJson(["ls", dir]);
    return found.segments.length === 3 && found;
  });
  expect(listing).toEqual({
    segments: [
      { path: "0.bin", index: 0, bytes: 2, records: 2, start: nanos(0), end: nanos(100), state: "gone" },
      { path: "1.bin", index: 1, bytes: 2, records: 2, start: nanos(200), end: nanos(300), state: "sealed" },
      { path: "2.bin.part", index: 2, bytes: 1, records: 1, start: nanos(400), end: nanos(400), state: "open" },
    ],
    gaps: [OVERRUN],
  });
  expect((await takeup(["ls", dir])).stdout).toMatch(
    /0\.bin \(gone\)\n +gap {2}overrun: 3 records lost from .*\n.*1\.bin\n.*\(open\)\n3 segments \(1 gone\), 5 records.*1 gap\n$/,
  );
  await finish();
});

test("verify passes, then names each file that is damaged or missing", async () => {
  const dir = await withGap();
  const [flipped, , gone] = segmentPaths(dir);
  expect(await takeup(["verify", dir])).toMatchObject({
    exitCode: 0,
    stdout: expect.stringMatching(/^ok: 3 segments/),
  });
  rmSync(gone);
  expect((await takeup(["verify", dir, "--allow-missing"])).exitCode).toBe(0);
  writeFileSync(flipped, "00");
  const { exitCode, stderr } = await takeup(["verify", dir]);
  expect(exitCode).toBe(1);
  expect(stderr).toContain(`${flipped} is damaged`);
  expect(stderr).toContain(`${gone} is missing`);
});

test("verify fails on a recording that was left open, until it is repaired", async () => {
  const [{ dir, add, finish }, left] = [await recorder(), tempDir()];
  add(counted(3));
  await until(() => String(joinedSegments(dir)) === "012");
  cpSync(dir, left, { recursive: true });
  await finish();
  expect(await takeup(["verify", left])).toMatchObject({ exitCode: 1, stderr: expect.stringContaining("--repair") });
  expect(await takeup(["verify", left, "--repair"])).toMatchObject({
    exitCode: 0,
    stdout: expect.stringContaining("ok: 1 segment"),
  });
});

test("cat writes a range, tells its gaps apart from the data, and stops at damage", async () => {
  const dir = await withGap();
  expect(await takeup(["cat", dir, "--start", iso(100), "--length", "3 records"])).toMatchObject({
    exitCode: 0,
    stdout: "123",
    stderr: expect.stringContaining("gap after 1 byte: overrun"),
  });
  const [, , damaged] = segmentPaths(dir);
  writeFileSync(damaged, "55");
  expect(await takeup(["cat", dir])).toMatchObject({
    exitCode: 1,
    stdout: "0123",
    stderr: expect.stringContaining(damaged),
  });
});

test("cat takes the payload out of a plain file", async (context) => {
  const [capture, expected] = ["ts-udp-v4v6.pcapng", "ts-udp-v4v6.7777.expected.ts"].map((name) =>
    needSample(context, `pcapng/${name}`),
  );
  const { stdout } = await takeup(["cat", capture, "--flow", "7777"], { encoding: "buffer" });
  expect(readFileSync(expected).equals(stdout)).toBe(true);
});

test("cat ends quietly when its reader has had enough", async () => {
  const path = join(tempDir(), "sparse.bin");
  writeFileSync(path, "");
  truncateSync(path, 6 * 2 ** 30);
  const child = takeup(["cat", path, "--offset", "5GiB"], { buffer: { stdout: false } });
  await once(child.stdout, "data");
  child.stdout.destroy();
  expect(await child).toMatchObject({ exitCode: 0, stderr: "" });
});

test.each(["ls", "verify", "cat"])("%s says that a path is not there", async (command) => {
  const path = join(tempDir(), "absent");
  expect(await takeup([command, path])).toMatchObject({ exitCode: 1, stderr: expect.stringMatching(/no such/) });
});

import { randomBytes } from "node:crypto";
import { closeSync, mkdtempSync, openSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { needLinux } from "../support/needs.js";

async function readerOf(context, folder, data, flags = "r") {
  needLinux(context);
  const { cachedReadOf } = await import("../../src/system/linux/cached-read.js");
  const dir = mkdtempSync(join(folder, "takeup-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  writeFileSync(join(dir, "file"), data);
  const fd = openSync(join(dir, "file"), flags);
  onTestFinished(() => closeSync(fd));
  return cachedReadOf(fd);
}

test("a file in memory is read at once, from any place up to its end", async (context) => {
  const data = randomBytes(100_000);
  const read = await readerOf(context, "/dev/shm", data);
  const into = Buffer.alloc(70_000).subarray(10_000);
  expect(read(into, 123)).toBe(60_000);
  expect(into.equals(data.subarray(123, 60_123))).toBe(true);
  expect(read(into, 99_000)).toBe(1000);
  expect(read(into, 2 ** 32)).toBe(0);
});

test("a failure is left to the ordinary read, which can name it", async (context) => {
  const read = await readerOf(context, "/dev/shm", "text", "a");
  expect(read(Buffer.alloc(4), 0)).toBe(0);
});

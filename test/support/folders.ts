import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** A new folder that is removed after the test. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), "takeup-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** A real file system of the given size, such as `8m`. Call `needRoot` first. */
export function smallDisk(size) {
  const dir = tempDir();
  execFileSync("mount", ["-t", "tmpfs", "-o", `size=${size}`, "tmpfs", dir]);
  onTestFinished(() => {
    execFileSync("umount", ["--lazy", dir]);
  });
  return dir;
}

/** The files of a recording, in name order, without takeup's own. */
export function segmentPaths(dir) {
  return readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((path) => !path.includes("/.takeup/"))
    .sort();
}

export function joinedSegments(dir) {
  return Buffer.concat(segmentPaths(dir).map((path) => readFileSync(path)));
}

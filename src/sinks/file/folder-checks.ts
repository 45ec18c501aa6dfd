// What can be known at the start never to work.
import { readFile, realpath } from "node:fs/promises";
import { dirname, isAbsolute, parse, relative } from "node:path";
import { humanBytes } from "../../formats/human.js";
import type { FileSinkSettings } from "../../recipe/settings.js";
import { nearestFolder } from "../../recording/space-ledger.js";
import type { Disk } from "../../system/disk.js";
import { PermanentError } from "../../system/errors.js";

/** Throws unless `require_mount` is met. Nothing is made or written. */
export async function checkMount(disk: Disk, { dir, require_mount: mount }: FileSinkSettings): Promise<void> {
  if (mount === false) return;
  const refuse = (why: string) => new PermanentError(`${why}, and require_mount is set: mount it, then reload`);
  const { path, device } = await nearestFolder(disk, dir);
  if (mount === true) {
    if (device === (await disk.stat(parse(dir).root))?.device) throw refuse(`${dir} is on the root file system`);
    return;
  }
  if (!(await disk.stat(mount))) throw refuse(`${mount} does not exist`);
  const point = await realpath(mount);
  if (!(await isMountPoint(disk, point))) throw refuse(`nothing is mounted on ${mount}`);
  const below = relative(point, await realpath(path));
  if (below.split(/[/\\]/)[0] === ".." || isAbsolute(below)) {
    throw new PermanentError(`${dir} is not under ${mount}: correct "dir" or "require_mount"`);
  }
}

async function isMountPoint(disk: Disk, point: string): Promise<boolean> {
  const parent = dirname(point);
  if (parent === point || (await disk.stat(point))?.device !== (await disk.stat(parent))?.device) return true;
  // A bind mount has the device of the folder around it.
  const mounts = process.platform === "linux" ? await readFile("/proc/self/mountinfo", "utf8") : "";
  const escaped = point.replace(/[ \t\n\\]/g, (text) => `\\${text.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return mounts.split("\n").some((line) => line.split(" ")[4] === escaped);
}

export async function checkReserve(disk: Disk, { dir, space }: FileSinkSettings): Promise<void> {
  if (space.min_free === undefined) return;
  const { totalBytes } = await disk.space((await nearestFolder(disk, dir)).path);
  if (space.min_free >= totalBytes) throw reserveTooLarge(dir, space.min_free, totalBytes);
}

export function reserveTooLarge(dir: string, minFreeBytes: number, totalBytes: number): PermanentError {
  return new PermanentError(
    `space.min_free (${humanBytes(minFreeBytes)}) leaves no room on the disk of ${dir}, ` +
      `which holds ${humanBytes(totalBytes)} in all, so a wait could never end: lower it`,
  );
}

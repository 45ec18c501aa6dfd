import { access, realpath, stat } from "node:fs/promises";
import { release } from "node:os";
import { normalize, sep } from "node:path";
import exported, { type DiskSpace as Answer } from "check-disk-space";
import { execa } from "execa";
import { type Clock, finishesWithin } from "../system/clock.js";
import { systemDisk } from "../system/disk.js";

export interface DiskSpace {
  /** Null if `df` gave no answer that can be believed. */
  mount: string | null;
  sizeBytes: number;
  freeBytes: number;
}

const DF_LIMIT_MS = 3000;

// Its types describe the CommonJS build, where the function is one level down.
const checkDiskSpace = exported as unknown as typeof exported.default;

/**
 * The disk that holds an existing folder. check-disk-space splits `df`'s line by guesswork, and a device named
 * "my 2 disks" shifts every column, so its answer is held against the kernel's. Throws if there is no telling.
 */
export async function diskSpace(dir: string, clock: Clock): Promise<DiskSpace> {
  const answer = await askDf(dir, clock);
  const { totalBytes: sizeBytes, freeBytes } = await systemDisk.space(dir);
  if (sizeBytes === 0) throw new Error("the file system gives no size");
  if (!answer || !(await holds(answer.diskPath, dir))) return { mount: null, sizeBytes, freeBytes };
  // Neither can be preferred: on a few file systems, the block size that Node gives is not the one counted in.
  if (!(Math.abs(answer.size - sizeBytes) <= sizeBytes / 1000)) {
    throw new Error(`df and the kernel disagree about the size of ${answer.diskPath}`);
  }
  return { mount: answer.diskPath, sizeBytes, freeBytes };
}

async function askDf(dir: string, clock: Clock): Promise<Answer | undefined> {
  async function cpExecFile(program: string, args?: readonly string[] | null) {
    const child = execa(program, args ?? [], {
      env: { LC_ALL: "C" },
      stdin: "ignore",
      stderr: "ignore",
      maxBuffer: 65_536,
    });
    if (await finishesWithin(clock, DF_LIMIT_MS, child)) return { stdout: (await child).stdout, stderr: "" };
    // On a dead share it may not even die, so nothing waits for it.
    child.kill("SIGKILL");
    child.stdout.destroy();
    child.unref();
    throw new Error(`${program} did not answer`);
  }
  const host = {
    platform: process.platform,
    release: release(),
    fsAccess: access,
    pathNormalize: normalize,
    pathSep: sep,
  };
  return checkDiskSpace(dir, { ...host, cpExecFile }).catch(() => undefined);
}

async function holds(mount: string | undefined, dir: string): Promise<boolean> {
  if (!mount) return false;
  const within = `${await realpath(dir)}${sep}`.startsWith(mount.endsWith(sep) ? mount : mount + sep);
  return within && (await stat(mount)).dev === (await stat(dir)).dev;
}

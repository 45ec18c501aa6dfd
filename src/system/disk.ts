import * as fs from "node:fs";
import { promisify } from "node:util";
import { codeOf } from "./errors.js";

export interface FileFacts {
  bytes: number;
  modifiedMs: number;
  inode: number;
  device: number;
}

/** `create` fails if the file exists; `replace` empties it. */
export type OpenMode = "read" | "update" | "create" | "replace";

/** The one seam for a recording's disk operations. Tests pass a disk that fails, or that loses unsynced data. */
export interface Disk {
  open(path: string, mode: OpenMode): Promise<number>;
  close(fd: number): Promise<void>;
  /** Resolves to the bytes read, which may be fewer than asked. */
  read(fd: number, into: Buffer, position: number): Promise<number>;
  /** Resolves to the bytes written, which may be fewer than given. */
  write(fd: number, data: Buffer[], position: number): Promise<number>;
  truncate(fd: number, bytes: number): Promise<void>;
  sync(fd: number): Promise<void>;
  syncFolder(path: string): Promise<void>;
  /** Undefined if there is no such file. */
  stat(path: string): Promise<FileFacts | undefined>;
  rename(from: string, to: string): Promise<void>;
  /** Tells whether there was such a file. */
  remove(path: string): Promise<boolean>;
  /** With its parents. Resolves to the outermost folder that had to be made. */
  makeFolder(path: string): Promise<string | undefined>;
  /** Removes a folder only if it is empty, and tells whether it is gone. */
  removeFolder(path: string): Promise<boolean>;
  /** Empty if there is no such folder. */
  list(path: string): Promise<string[]>;
  space(path: string): Promise<{ freeBytes: number; totalBytes: number }>;
}

// Plain descriptors: a FileHandle costs more for each call.
const open = promisify(fs.open);
const close = promisify(fs.close);
const read = promisify(fs.read);
const writev = promisify(fs.writev);
const truncate = promisify(fs.ftruncate);
const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);
const stat = promisify(fs.stat);

const FLAGS = { read: "r", update: "r+", create: "wx+", replace: "w+" } as const;
const MISSING = ["ENOENT", "ENOTDIR"];

export const systemDisk: Disk = {
  open: (path, mode) => open(path, FLAGS[mode]),
  close,
  read: async (fd, into, position) => (await read(fd, into, 0, into.length, position)).bytesRead,
  write: async (fd, data, position) => (await writev(fd, data, position)).bytesWritten,
  truncate,
  sync: (fd) => inSlowLane(() => fdatasync(fd)),
  async syncFolder(path) {
    if (process.platform === "win32") return;
    // A folder that a mover took needs no sync, and some network file systems cannot sync one.
    const fd = await unless(MISSING, open(path, "r"));
    if (fd === undefined) return;
    try {
      await inSlowLane(() => unless(["EINVAL", "ENOTSUP"], fsync(fd)));
    } finally {
      await close(fd);
    }
  },
  async stat(path) {
    const facts = await unless(MISSING, stat(path));
    return facts && { bytes: facts.size, modifiedMs: facts.mtimeMs, inode: facts.ino, device: facts.dev };
  },
  rename: fs.promises.rename,
  remove: async (path) => (await unless(MISSING, inSlowLane(() => fs.promises.unlink(path)).then(yes))) ?? false,
  makeFolder: (path) => fs.promises.mkdir(path, { recursive: true }),
  async removeFolder(path) {
    const removal = unless(MISSING, fs.promises.rmdir(path)).then(yes);
    return (await unless(["ENOTEMPTY", "EEXIST", "EBUSY"], removal)) ?? false;
  },
  list: async (path) => (await unless(MISSING, fs.promises.readdir(path))) ?? [],
  async space(path) {
    const { bavail, blocks, bsize } = await fs.promises.statfs(path);
    return { freeBytes: bavail * bsize, totalBytes: blocks * bsize };
  },
};

const yes = () => true;

async function unless<T>(codes: string[], work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (codes.includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

let freeLanes = Math.max(1, Math.floor((Number(process.env.UV_THREADPOOL_SIZE) || 4) / 2));
const waitingForLane: (() => void)[] = [];

/** A sync or a delete can take seconds. They get half of Node's I/O threads, so that writes always find one. */
async function inSlowLane<T>(work: () => Promise<T>): Promise<T> {
  if (freeLanes > 0) freeLanes--;
  else await new Promise<void>((resolve) => waitingForLane.push(resolve));
  try {
    return await work();
  } finally {
    const next = waitingForLane.shift();
    if (next) next();
    else freeLanes++;
  }
}

/** No room left on the disk, or in the quota. */
export function isDiskFull(error: unknown): boolean {
  // Node 20 has no name for EDQUOT, which is 122 on Linux and 69 on macOS.
  const quota = `Unknown system error -${process.platform === "linux" ? 122 : 69}`;
  const code = codeOf(error) ?? "";
  const errno = error instanceof Error && "errno" in error ? error.errno : undefined;
  return ["ENOSPC", "EDQUOT", quota].includes(code) || quota.endsWith(` ${errno}`);
}

export function isMissing(error: unknown): boolean {
  return MISSING.includes(codeOf(error) ?? "");
}

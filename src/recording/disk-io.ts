import type { Disk, OpenMode } from "../system/disk.js";

const CHUNK_BYTES = 1024 * 1024;

/** Writes everything. After a short write it goes on at the first byte that was not written. */
export async function writeAll(disk: Disk, fd: number, data: Buffer[], position: number): Promise<void> {
  let left = data.filter((buffer) => buffer.length > 0);
  let at = position;
  while (left.length > 0) {
    let written = await disk.write(fd, left, at);
    if (written === 0) throw Object.assign(new Error("the disk took none of a write"), { code: "ENOSPC" });
    at += written;
    left = left.flatMap((buffer) => {
      const done = Math.min(written, buffer.length);
      written -= done;
      return done === buffer.length ? [] : [buffer.subarray(done)];
    });
  }
}

/** Fewer bytes only at the end of the file. */
export async function readAt(disk: Disk, fd: number, position: number, bytes: number): Promise<Buffer> {
  const data = Buffer.allocUnsafe(bytes);
  let filled = 0;
  while (filled < bytes) {
    const count = await disk.read(fd, data.subarray(filled), position + filled);
    if (count === 0) break;
    filled += count;
  }
  return data.subarray(0, filled);
}

export async function* readChunks(disk: Disk, fd: number, from = 0, to = Infinity): AsyncGenerator<Buffer> {
  for (let at = from; at < to; ) {
    const chunk = await readAt(disk, fd, at, Math.min(CHUNK_BYTES, to - at));
    if (chunk.length === 0) return;
    at += chunk.length;
    yield chunk;
  }
}

export async function withFile<T>(disk: Disk, path: string, mode: OpenMode, use: (fd: number) => Promise<T>) {
  const fd = await disk.open(path, mode);
  try {
    return await use(fd);
  } finally {
    await disk.close(fd);
  }
}

/** Like `Promise.all`, but nothing is still running when it rejects. */
export async function allFinished<T>(work: Iterable<Promise<T>>): Promise<T[]> {
  return (await Promise.allSettled(work)).map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

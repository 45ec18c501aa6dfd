import { open, stat } from "node:fs/promises";
import { FormatError } from "../../formats/format-error.js";
import type { FileBytes } from "../../formats/payload-layout.js";
import { PermanentError } from "../../system/errors.js";

const PIECE_BYTES = 1024 * 1024;

/** The size of a regular file. Opening anything else could wait for ever, or use up its data. */
export async function sizeOf(path: string): Promise<number> {
  const stats = await stat(path);
  if (!stats.isFile())
    throw new PermanentError(`${path} is not a regular file: read pipes and devices with a stdin or exec source`);
  return stats.size;
}

/** Keeps the file open for as long as `use` runs. */
export async function withFileBytes<Result>(path: string, use: (file: FileBytes) => Promise<Result>): Promise<Result> {
  const size = await sizeOf(path);
  const handle = await open(path);
  try {
    return await use({
      size,
      async read(position, bytes) {
        const data = Buffer.alloc(Math.max(0, Math.min(bytes, size - position)));
        for (let filled = 0; filled < data.length; ) {
          const { bytesRead } = await handle.read(data, filled, data.length - filled, position + filled);
          if (bytesRead === 0) throw shrunk(path, position + filled);
          filled += bytesRead;
        }
        return data;
      },
    });
  } finally {
    await handle.close();
  }
}

/** The first `size` bytes of a file, in pieces that share one buffer. */
export async function* piecesOf(path: string, size: number): AsyncGenerator<Buffer> {
  const handle = await open(path);
  try {
    const buffer = Buffer.allocUnsafe(Math.min(size, PIECE_BYTES));
    for (let position = 0; position < size; ) {
      const { bytesRead } = await handle.read(buffer, 0, Math.min(buffer.length, size - position), position);
      if (bytesRead === 0) throw shrunk(path, position);
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await handle.close();
  }
}

/** Adds the file, its format and the way out to a parser's error. Other errors stay as they are. */
export function located(error: unknown, path: string, format: string): unknown {
  if (!(error instanceof FormatError)) return error;
  const message = `${path} is not valid ${format} ${error.message}. To take its bytes as they are, set "format: raw"`;
  return new PermanentError(message, { cause: error });
}

function shrunk(path: string, position: number): Error {
  return new PermanentError(`${path} shrank while it was read, and now ends at byte ${position}`);
}

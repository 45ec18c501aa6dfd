import { type FileHandle, open } from "node:fs/promises";
import { setImmediate as turn } from "node:timers/promises";
import { countWhile } from "../../system/count-while.js";
import { codeOf } from "../../system/errors.js";
import type { CachedRead } from "../../system/linux/cached-read.js";
import { hasFastPath } from "../../system/platform.js";
import type { PayloadFile } from "./data-file.js";
import { type ListedFile, unreadable } from "./list-files.js";

/**
 * A read of this size or more takes what is in memory on the event loop, in about a millisecond for 4 MiB. A thread
 * that read it would often be woken on the core of the one that writes.
 */
const BULK_BYTES = 1024 * 1024;

/** The part of one file's payload that `per_file` leaves. */
export interface Piece {
  listed: ListedFile;
  file: PayloadFile;
  /** Payload bytes of the file before it. */
  from: number;
  bytes: number;
}

export interface PlacedPiece extends Piece {
  /** Where it starts and ends in the joined input. */
  start: number;
  end: number;
}

/** The pieces as one sequence of bytes. It holds one descriptor at most, so reads must not overlap. */
export class JoinedFiles {
  readonly pieces: PlacedPiece[] = [];
  readonly bytes: number = 0;
  #open: { path: string; handle: FileHandle; readCached?: CachedRead } | undefined;

  constructor(pieces: Piece[]) {
    for (const piece of pieces.filter(({ bytes }) => bytes > 0)) {
      this.pieces.push({ ...piece, start: this.bytes, end: this.bytes + piece.bytes });
      this.bytes += piece.bytes;
    }
  }

  /** The piece that holds a byte. */
  pieceAt(position: number): PlacedPiece {
    const piece = this.pieces[countWhile(this.pieces, ({ end }) => end <= position)];
    if (!piece) throw new RangeError(`byte ${position} is outside the ${this.bytes} bytes of input`);
    return piece;
  }

  /** Fills the buffer. Gives fewer bytes at the end of the input, and where a file has shrunk or gone. */
  async read(buffer: Buffer, position: number): Promise<number> {
    let filled = 0;
    while (filled < buffer.length && position + filled < this.bytes) {
      const bytes = await this.#readSome(buffer.subarray(filled), position + filled);
      if (bytes === 0) break;
      filled += bytes;
    }
    return filled;
  }

  async bytesAt(position: number, bytes: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafe(bytes);
    return buffer.subarray(0, await this.read(buffer, position));
  }

  async close(): Promise<void> {
    const handle = this.#open?.handle;
    this.#open = undefined;
    await handle?.close();
  }

  async #readSome(buffer: Buffer, position: number): Promise<number> {
    const { file, from, start, end } = this.pieceAt(position);
    let skip = from + position - start;
    for (const extent of file.extents) {
      if (skip < extent.bytes) {
        const bytes = Math.min(buffer.length, end - position, extent.bytes - skip);
        return this.#readFile(file.path, buffer.subarray(0, bytes), extent.start + skip);
      }
      skip -= extent.bytes;
    }
    return 0;
  }

  async #readFile(path: string, buffer: Buffer, byte: number): Promise<number> {
    try {
      if (this.#open?.path !== path) {
        await this.close();
        this.#open = { path, handle: await open(path) };
      }
      const file = this.#open;
      if (buffer.length >= BULK_BYTES && hasFastPath()) {
        file.readCached ??= (await import("../../system/linux/cached-read.js")).cachedReadOf(file.handle.fd);
        await turn();
        const bytes = file.readCached(buffer, byte);
        if (bytes > 0) return bytes;
      }
      return (await file.handle.read(buffer, 0, buffer.length, byte)).bytesRead;
    } catch (error) {
      if (codeOf(error) === "ENOENT") return 0;
      throw unreadable(error, `${path} at byte ${byte}`);
    }
  }
}

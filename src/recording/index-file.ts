import type { Disk } from "../system/disk.js";
import { readAt } from "./disk-io.js";
import { BLOCK_MAGIC, type Block, type BlockHead, claimedLength, decodeBlock, HEAD_BYTES } from "./index-block.js";
import type { SegmentState } from "./segment.js";

const WINDOW_BYTES = 32 * 1024;

/** Reads a segment's index. Blocks carry running totals, so any of them is found by bisection. */
export class IndexFile {
  private window: Buffer = Buffer.alloc(0);
  private windowAt = 0;

  constructor(
    private readonly disk: Disk,
    readonly fd: number,
  ) {}

  /** Undefined at the end of the file, and where it is torn or damaged. */
  async blockAt(at: number): Promise<Block | undefined> {
    const bytes = claimedLength(await this.bytesAt(at, HEAD_BYTES), at);
    const block = bytes === undefined ? undefined : decodeBlock(await this.bytesAt(at, bytes));
    if (!block) this.forget();
    return block;
  }

  async *blocksFrom(start: number): AsyncGenerator<Block> {
    for (let block = await this.blockAt(start); block; block = await this.blockAt(block.head.at + block.bytes)) {
      yield block;
    }
  }

  /** The last block that `isBefore` holds for, or else the first of all. It must hold for none after one that fails. */
  async lastBlock(indexBytes: number, isBefore: (head: BlockHead) => boolean): Promise<Block | undefined> {
    let [low, high] = [0, indexBytes];
    while (high - low > WINDOW_BYTES) {
      const middle = Math.floor((low + high) / 2);
      const block = await this.firstBlockWithin(middle, high);
      if (block && isBefore(block.head)) low = block.head.at;
      else high = middle;
    }
    let last: Block | undefined;
    for await (const block of this.blocksFrom(low)) {
      if (last && !isBefore(block.head)) break;
      last = block;
    }
    return last;
  }

  /** The state from which the blocks up to and including this one can be applied. */
  async checkpointOf(block: Block): Promise<SegmentState | undefined> {
    return (await this.blockAt(block.head.checkpointAt))?.notes.checkpoint;
  }

  /** The end of a live index can be taken back and written again, so what was read ahead may be stale. */
  forget(): void {
    this.window = Buffer.alloc(0);
  }

  private async firstBlockWithin(from: number, to: number): Promise<Block | undefined> {
    for (let at = from; at < to; at += WINDOW_BYTES - BLOCK_MAGIC.length) {
      const data = await this.bytesAt(at, WINDOW_BYTES);
      for (let hit = data.indexOf(BLOCK_MAGIC); hit >= 0 && at + hit < to; hit = data.indexOf(BLOCK_MAGIC, hit + 1)) {
        const block = await this.blockAt(at + hit);
        if (block) return block;
      }
    }
    return undefined;
  }

  private async bytesAt(at: number, bytes: number): Promise<Buffer> {
    if (at < this.windowAt || at + bytes > this.windowAt + this.window.length) {
      this.window = await readAt(this.disk, this.fd, at, Math.max(bytes, WINDOW_BYTES));
      this.windowAt = at;
    }
    return this.window.subarray(at - this.windowAt, at - this.windowAt + bytes);
  }
}

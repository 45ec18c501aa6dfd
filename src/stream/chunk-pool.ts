import { type Memory, WINDOW_BYTES } from "../system/memory.js";
import { Chunk, type ChunkShape, chunkBytes } from "./chunk.js";
import { type Area, FIRST_CHUNK_OFFSET } from "./layout.js";

interface Shelf {
  /** Most recently used last. */
  warm: Chunk[];
  /** The fewest that `warm` has held since the last trim: that many were not needed. */
  unneeded: number;
  /** Offsets of chunks whose memory was given back. */
  cold: number[];
}

/**
 * Hands out chunks, the most recently used first. A ring whose sinks keep up thus cycles through a few chunks that
 * stay in the processor's cache, and occupies only as much of its `buffer` as its backlog needs.
 */
export class ChunkPool {
  private readonly shelves = new Map<string, Shelf>();
  /** Where the chunks of an earlier process are, last first. */
  private readonly inherited: Area[];
  private frontier = FIRST_CHUNK_OFFSET;
  private pinnedOutside = 0;
  private closing = false;

  constructor(
    private readonly memory: Memory,
    inherited: Chunk[],
  ) {
    this.inherited = inherited
      .map(({ offset, shape }) => ({ offset, bytes: chunkBytes(shape) }))
      .sort((a, b) => b.offset - a.offset);
    if (inherited.length > 0) this.discardAroundInherited();
  }

  take(shape: ChunkShape): Chunk {
    const shelf = this.shelf(shape);
    const warm = shelf.warm.pop();
    shelf.unneeded = Math.min(shelf.unneeded, shelf.warm.length);
    return warm ?? new Chunk(this.memory, shelf.cold.pop() ?? this.place(chunkBytes(shape)), shape);
  }

  giveBack(chunk: Chunk): void {
    if (chunk.pins === 0) {
      this.shelf(chunk.shape).warm.push(chunk);
      return;
    }
    this.pinnedOutside++;
    chunk.whenUnpinned = () => {
      chunk.whenUnpinned = undefined;
      this.pinnedOutside--;
      this.giveBack(chunk);
      if (this.closing) this.close();
    };
  }

  /** Frees the memory of chunks that were not needed since the last call. */
  trim(): void {
    for (const shelf of this.shelves.values()) {
      for (const { offset, shape } of shelf.warm.splice(0, Math.max(0, shelf.unneeded - 1))) {
        this.memory.discard(offset, chunkBytes(shape));
        shelf.cold.push(offset);
      }
      shelf.unneeded = shelf.warm.length;
    }
  }

  /** Closes the memory, as soon as no unfinished write is reading from it. */
  close(): void {
    this.closing = true;
    if (this.pinnedOutside === 0) this.memory.close();
  }

  private shelf({ payloadBytes, infoRoom }: ChunkShape): Shelf {
    const key = `${payloadBytes}/${infoRoom}`;
    const shelf = this.shelves.get(key) ?? { warm: [], unneeded: 0, cold: [] };
    this.shelves.set(key, shelf);
    return shelf;
  }

  private place(bytes: number): number {
    for (;;) {
      const leftInWindow = WINDOW_BYTES - (this.frontier % WINDOW_BYTES);
      const obstacle = this.inherited.at(-1);
      if (obstacle && obstacle.offset < this.frontier + bytes) {
        this.frontier = Math.max(this.frontier, obstacle.offset + obstacle.bytes);
        this.inherited.pop();
      } else if (bytes > leftInWindow) {
        this.frontier += leftInWindow;
      } else {
        this.frontier += bytes;
        return this.frontier - bytes;
      }
    }
  }

  /** The earlier process's spare chunks are on no shelf, so nothing else would ever free them. */
  private discardAroundInherited(): void {
    let end = 2 ** 46;
    for (const { offset, bytes } of [...this.inherited, { offset: FIRST_CHUNK_OFFSET, bytes: 0 }]) {
      if (end > offset + bytes) this.memory.discard(offset + bytes, end - offset - bytes);
      end = offset;
    }
  }
}

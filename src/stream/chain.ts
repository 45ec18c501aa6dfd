import type { StreamInfo } from "../formats/stream-info.js";
import { formatInstant, instantOf } from "../formats/time.js";
import type { Memory } from "../system/memory.js";
import { summedSourceGaps } from "./books.js";
import { BYTE_END, Chunk, type ChunkShape, NANOS, RECORD_END, SECONDS } from "./chunk.js";
import { ChunkBatch } from "./chunk-batch.js";
import { ChunkPool } from "./chunk-pool.js";
import { TAIL } from "./layout.js";
import { comparePositions, type GapItem, type Item, ORIGIN, type Position } from "./stream.js";

/** The chunks that a ring holds, oldest first. In memory each points to the next, so a successor finds them. */
export class Chain {
  readonly pool: ChunkPool;
  private readonly chunks: Chunk[] = [];
  private readonly tailOffset: Float64Array;

  /** `committed` is what an earlier process left: where it stopped, and the offset of the chunk that it was filling. */
  constructor(memory: Memory, committed: { position: Position; chunkOffset: number } | undefined) {
    this.tailOffset = new Float64Array(memory.region(TAIL.offset, TAIL.bytes).buffer, 0, 1);
    for (let offset = this.tailOffset[0] ?? 0; committed?.chunkOffset; ) {
      const chunk = Chunk.inherit(memory, offset, this.newest);
      this.newest?.truncate(chunk.start);
      this.chunks.push(chunk);
      if (offset === committed.chunkOffset) {
        chunk.truncate(committed.position);
        break;
      }
      offset = chunk.nextOffset;
    }
    this.pool = new ChunkPool(memory, this.chunks);
  }

  get newest(): Chunk | undefined {
    return this.chunks.at(-1);
  }

  get tail(): Position {
    return this.chunks[0]?.start ?? ORIGIN;
  }

  /** Where the tail would be without the oldest chunk. */
  get nextTail(): Chunk | undefined {
    return this.chunks[1];
  }

  isOldest(chunk: Chunk | undefined): boolean {
    return this.chunks[0] === chunk;
  }

  chunksFrom(position: Position): number {
    return this.chunks.length - this.indexAt(position);
  }

  extend(shape: ChunkShape, start: Position, info: StreamInfo, infoText: Buffer): Chunk {
    const chunk = this.pool.take(shape);
    chunk.begin(start, info, infoText);
    if (this.newest) this.newest.nextOffset = chunk.offset;
    else this.tailOffset[0] = chunk.offset;
    this.chunks.push(chunk);
    return chunk;
  }

  dropOldest(): void {
    const [oldest, next] = this.chunks;
    if (!oldest || !next) return;
    // Stored before the chunk can be used again, so that a successor never follows a pointer into new data.
    this.tailOffset[0] = next.offset;
    this.chunks.shift();
    this.pool.giveBack(oldest);
  }

  /** Forgets everything after a position. */
  truncate(end: Position): void {
    for (const chunk of this.chunks.splice(this.indexAt(end) + 1)) this.pool.giveBack(chunk);
    this.newest?.truncate(end);
  }

  close(): void {
    for (const chunk of this.chunks.splice(0)) this.pool.giveBack(chunk);
    this.pool.close();
  }

  read(from: Position, limit: Position, maxBytes = Number.POSITIVE_INFINITY): Item | undefined {
    if (comparePositions(from, limit) >= 0) return undefined;
    if (comparePositions(from, this.tail) < 0) return this.overrun(from, limit);
    const chunk = this.chunks[this.indexAt(from)];
    if (!chunk) return undefined;
    const entry = from.entry - chunk.start.entry;
    if (chunk.isGap(entry)) {
      const gap = chunk.gapAt(entry);
      const end = { ...from, entry: from.entry + 1, lost: from.lost + (gap.records ?? 0) };
      return { kind: "gap", gap, start: from, end };
    }
    const stop = chunk.positionIn(chunk.gaps.find((gap) => gap > entry) ?? chunk.entries, 0, from.lost);
    return new ChunkBatch(chunk, from, comparePositions(limit, stop) < 0 ? limit : stop).within(maxBytes);
  }

  /** The first held record boundary at which a count or the time reaches the value. */
  locate(unit: "records" | "bytes" | "ms", value: number): Position | undefined {
    for (const chunk of this.chunks) {
      const found = unit === "ms" ? findTime(chunk, value) : findCount(chunk, unit, value);
      if (!found) continue;
      const [entry, records] = found;
      const whole = records >= chunk.span(entry, RECORD_END);
      return chunk.positionIn(whole ? entry + 1 : entry, whole ? 0 : records, chunk.lostBefore(entry));
    }
    return undefined;
  }

  private indexAt({ entry }: Position): number {
    let [low, high] = [0, this.chunks.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if ((this.chunks[middle]?.start.entry ?? 0) <= entry) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  private overrun(from: Position, limit: Position): GapItem {
    const end = comparePositions(limit, this.tail) < 0 ? limit : this.tail;
    const resumed = this.read(this.tail, { ...this.tail, records: Number.POSITIVE_INFINITY }, 1);
    const time =
      resumed?.kind === "records" ? formatInstant(instantOf(resumed.secondsAt(0), resumed.nanosAt(0))) : null;
    if (end.lost > from.lost) {
      const gap = summedSourceGaps(end.lost - from.lost, time);
      return { kind: "gap", gap, start: from, end: { ...from, lost: end.lost } };
    }
    const counts = { records: end.records - from.records, bytes: end.bytes - from.bytes };
    return { kind: "gap", gap: { reason: "overrun", ...counts, start: null, end: time }, start: from, end };
  }
}

type Found = [entry: number, recordsIntoIt: number] | undefined;

function findCount(chunk: Chunk, unit: "records" | "bytes", value: number): Found {
  const column = unit === "bytes" ? BYTE_END : RECORD_END;
  const wanted = Math.max(0, value - chunk.start[unit]);
  const entry = chunk.search(column, wanted, 0, chunk.entries);
  if (entry === chunk.entries) return undefined;
  return [
    entry,
    Math.ceil((wanted - chunk.before(entry, column)) / (unit === "bytes" ? chunk.recordBytesAt(entry) : 1)),
  ];
}

function findTime(chunk: Chunk, ms: number): Found {
  const bytesPerMs = chunk.info.clock === "samples" ? (chunk.info.bytesPerSecond ?? 0) / 1000 : 0;
  let found: Found;
  // From the back, so that a chunk which is wholly earlier costs one step.
  for (let entry = chunk.entries - 1; entry >= 0; entry--) {
    if (chunk.isGap(entry)) continue;
    const earlyMs = ms - (chunk.cell(entry, SECONDS) * 1000 + chunk.cell(entry, NANOS) / 1e6);
    if (earlyMs > 0) {
      const bytes = earlyMs * bytesPerMs;
      const inside = bytes > 0 && bytes < chunk.span(entry, BYTE_END);
      return inside ? [entry, Math.ceil(bytes / chunk.recordBytesAt(entry))] : found;
    }
    found = [entry, 0];
  }
  return found;
}

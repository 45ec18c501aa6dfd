import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { Flag, type Gap } from "../formats/records.js";
import type { StreamInfo } from "../formats/stream-info.js";
import { withLoss } from "./books.js";
import { type Chunk, HAS_ADDRESSES } from "./chunk.js";
import type { Register } from "./register.js";
import type { Ring } from "./ring.js";
import { earlier, ORIGIN, type Position, type StreamWriter } from "./stream.js";

/** Sees each run before it is appended, and returns how many of its records to take: -1 once the stream is over. */
export type Admit = (bytes: number, count: number, ms: number) => number;

const NO_CHECKPOINT = new Uint8Array(0);
/** No sink gets through this much while its source pauses for a moment. */
const FAR_AHEAD_BYTES = 32 * 1024 * 1024;

function powerOfTwoFrom(least: number): number {
  return 2 ** Math.ceil(Math.log2(least));
}

export class RingWriter implements StreamWriter {
  /** Set to end the stream after some amount. */
  admit: Admit | undefined;
  /** The end of what is committed and not held back. */
  published: Position;
  /** The ring must keep it, for a successor looks for it. */
  committedChunk: Chunk | undefined;
  private committed: Position;
  private lastCheckpoint: Uint8Array;
  private infoText: Buffer;
  /** Undefined when the next entry must start a new chunk. */
  private chunk: Chunk | undefined;
  private reservedEnd = 0;
  private laterFacts: Partial<StreamInfo> | undefined;
  /** Set while a new input has yet to show that it works. */
  private nextInput: { previous: StreamInfo; begun(): void } | undefined;
  private lost: number;
  private uncommittedGaps: Gap[] = [];
  private nextFlags = 0;
  private held: { position: Position; chunk?: Chunk; entry: number } | undefined;
  private holdNext = false;

  constructor(
    private readonly ring: Ring,
    private readonly register: Register,
    public info: StreamInfo,
    private readonly onGap: (gap: Gap) => void,
  ) {
    const stored = register.read();
    this.committed = this.published = stored?.position ?? ORIGIN;
    this.lastCheckpoint = stored?.blob ?? NO_CHECKPOINT;
    this.lost = this.committed.lost;
    this.infoText = Buffer.from(JSON.stringify(info));
    const newest = ring.chain.newest;
    this.committedChunk = newest;
    if (newest?.entries && newest.isGap(newest.entries - 1)) this.nextFlags = Flag.gapBefore;
  }

  get checkpoint(): Buffer | undefined {
    return this.lastCheckpoint.length > 0 && !this.nextInput ? Buffer.from(this.lastCheckpoint) : undefined;
  }

  get appended(): Position {
    const { newest } = this.ring.chain;
    return newest ? newest.positionIn(newest.entries, 0, this.lost) : ORIGIN;
  }

  get holding(): boolean {
    return this.held !== undefined;
  }

  get hasRoom(): boolean {
    return this.ring.hasRoom;
  }

  async room(signal: AbortSignal): Promise<void> {
    await this.ring.until(() => this.ring.hasRoom, signal);
    // The sink that made room is what holds things up, so it gets to start its next write before we start a read.
    if (this.ring.usedBytes >= FAR_AHEAD_BYTES) await delay(2);
  }

  describe(facts: Partial<StreamInfo>): void {
    this.setInfo({ ...this.info, ...facts });
  }

  /** For callers other than the source, which may be filling a reservation: takes effect with its next write. */
  describeLater(facts: Partial<StreamInfo>): void {
    this.laterFacts = facts;
  }

  append(data: Uint8Array, count: number, seconds: number, nanos: number, flags: number, addresses?: Uint8Array): void {
    const chunk = this.chunkFor(data.length);
    chunk.payload.set(data, chunk.usedBytes);
    this.addRun(chunk, data.length, count, seconds, nanos, flags, addresses);
  }

  appendEach(data: Buffer, count: number, times: Uint32Array, flags: number): void {
    const bytes = data.length / count;
    for (let done = 0; done < count; ) {
      const chunk = this.chunkFor(bytes);
      // A limit has to see each run.
      const fitting = this.admit ? 1 : Math.min(count - done, chunk.roomFor(bytes));
      chunk.payload.set(data.subarray(done * bytes, (done + fitting) * bytes), chunk.usedBytes);
      this.addRun(chunk, bytes, 1, times[2 * done] ?? 0, times[2 * done + 1] ?? 0, done === 0 ? flags : 0, undefined);
      chunk.addRecords(bytes, times, done + 1, done + fitting);
      done += fitting;
    }
  }

  reserve(bytes: number): Buffer {
    const chunk = this.chunkFor(bytes);
    this.reservedEnd = chunk.usedBytes + bytes;
    return chunk.payload.subarray(chunk.usedBytes, this.reservedEnd);
  }

  appendReserved(
    bytes: number,
    count: number,
    seconds: number,
    nanos: number,
    flags: number,
    addresses?: Uint8Array,
  ): void {
    const { chunk } = this;
    if (!chunk || chunk.usedBytes + bytes > this.reservedEnd) throw new RangeError("more was appended than reserved");
    if (!chunk.fits(bytes)) {
      // Its table is full, so the rest of the reservation moves to the next chunk.
      const rest = chunk.payload.subarray(chunk.usedBytes, this.reservedEnd);
      this.reserve(rest.length).set(rest);
    }
    this.addRun(this.chunk ?? chunk, bytes, count, seconds, nanos, flags, addresses);
  }

  gap(gap: Gap): void {
    if (this.admit?.(0, 0, Number.NaN) === -1) return;
    const text = Buffer.from(JSON.stringify(gap));
    this.chunkFor(text.length).addGap(text);
    this.lost += gap.records ?? 0;
    this.uncommittedGaps.push(gap);
    this.nextFlags |= Flag.gapBefore;
  }

  hold(): void {
    this.held = { position: this.appended, entry: 0 };
    this.holdNext = true;
  }

  release(flags: number): void {
    this.held?.chunk?.addFlags(this.held.entry, flags);
    this.held = undefined;
    this.holdNext = false;
  }

  /** Shows readers what is held back, without committing more. For a source that has gone silent or ended. */
  lift(): void {
    if (!this.held) return;
    this.release(0);
    this.publish();
  }

  commit(checkpoint?: Uint8Array): void {
    this.beginInput();
    // Copied, since callers reuse their buffers.
    if (checkpoint?.length === this.lastCheckpoint.length) this.lastCheckpoint.set(checkpoint);
    else if (checkpoint) this.lastCheckpoint = new Uint8Array(checkpoint);
    this.committed = this.appended;
    this.committedChunk = this.ring.chain.newest;
    this.register.write(this.committed, this.committedChunk?.offset ?? 0, this.lastCheckpoint);
    if (this.uncommittedGaps.length > 0) this.bookGaps();
    this.publish();
  }

  /** Forgets what a failed attempt appended after its last commit, since the checkpoint does not cover it. */
  rollBack(): void {
    if (!this.nextInput) this.cutBackTo(this.committed);
  }

  /**
   * Prepares for another input. The old one's checkpoint, and what it read ahead, are given up only when the new
   * one first writes, so that a reload to an input that cannot be opened can be rolled back.
   */
  changeInput(info: StreamInfo, begun: () => void): void {
    this.nextInput = { previous: this.nextInput?.previous ?? this.info, begun };
    this.setInfo(info);
    this.chunk = undefined;
  }

  /** Undoes a `changeInput` that has not begun. */
  keepInput(): void {
    if (this.nextInput) this.setInfo(this.nextInput.previous);
    this.nextInput = undefined;
  }

  private beginInput(): void {
    const input = this.nextInput;
    if (!input) return;
    this.nextInput = undefined;
    this.lastCheckpoint = NO_CHECKPOINT;
    // A reader that stood exactly on a cut inside a run would find an empty rest of it, so one more record stays.
    const next = this.ring.chain.read(this.ring.head, this.committed, 1);
    this.cutBackTo(next?.kind === "records" && !next.info.messages ? next.end : this.ring.head);
    input.begun();
  }

  private cutBackTo(end: Position): void {
    this.ring.chain.truncate(end);
    this.chunk = undefined;
    this.lost = end.lost;
    this.uncommittedGaps = [];
    this.release(0);
    this.commit();
  }

  private publish(): void {
    this.published = this.held ? earlier(this.held.position, this.committed) : this.committed;
    this.ring.published();
  }

  private bookGaps(): void {
    const gaps = this.uncommittedGaps.splice(0);
    const { notes } = this.ring;
    notes.change({ lost: gaps.filter(({ skipped }) => !skipped).reduce(withLoss, notes.facts.lost) });
    for (const gap of gaps) this.onGap(gap);
  }

  private setInfo(info: StreamInfo): void {
    const text = Buffer.from(JSON.stringify(info));
    if (isDeepStrictEqual(JSON.parse(text.toString()), JSON.parse(this.infoText.toString()))) return;
    this.info = info;
    this.infoText = text;
    this.chunk = undefined;
  }

  private chunkFor(bytes: number): Chunk {
    if (this.laterFacts) this.describe(this.laterFacts);
    this.laterFacts = undefined;
    if (this.chunk?.fits(bytes)) return this.chunk;
    this.beginInput();
    const shape = {
      payloadBytes: powerOfTwoFrom(Math.max(bytes, this.ring.chunkPayloadBytes)),
      infoRoom: powerOfTwoFrom(Math.max(this.infoText.length, 1024)),
    };
    this.chunk = this.ring.chain.extend(shape, this.appended, this.info, this.infoText);
    return this.chunk;
  }

  private addRun(
    chunk: Chunk,
    bytes: number,
    count: number,
    seconds: number,
    nanos: number,
    flags: number,
    addresses: Uint8Array | undefined,
  ): void {
    const taken = this.admit ? this.admit(bytes, count, seconds * 1000 + nanos / 1e6) : count;
    if (taken <= 0) return;
    if (this.holdNext && this.held) Object.assign(this.held, { chunk, entry: chunk.entries });
    if (addresses) chunk.addressesAt(chunk.entries).set(addresses);
    const allFlags = flags | this.nextFlags | (addresses ? HAS_ADDRESSES : 0);
    chunk.addRun(taken === count ? bytes : (bytes / count) * taken, taken, seconds, nanos, allFlags);
    this.nextFlags = 0;
    this.holdNext = false;
  }
}

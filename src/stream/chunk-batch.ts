import type { StreamInfo } from "../formats/stream-info.js";
import { BYTE_END, type Chunk, FLAGS, HAS_ADDRESSES, NANOS, PUBLIC_FLAGS, RECORD_END, SECONDS } from "./chunk.js";
import type { Batch, Position } from "./stream.js";

/** The records of one chunk between two positions with no gap between them. */
export class ChunkBatch implements Batch {
  readonly kind = "records";
  readonly data: Buffer;
  readonly info: StreamInfo;
  readonly runs: number;
  readonly records: number;
  private readonly firstEntry: number;
  private readonly firstByte: number;
  private readonly firstRecord: number;
  /** The batch starts inside a run. */
  private readonly cut: boolean;
  /** The first record's nanoseconds, counted from its run's second. A sample clock rises within a run. */
  private readonly firstNanos: number;

  constructor(
    private readonly chunk: Chunk,
    readonly start: Position,
    readonly end: Position,
  ) {
    this.info = chunk.info;
    // Positions outgrow V8's small integers, and a difference left as a float would slow every look at the table.
    this.firstEntry = (start.entry - chunk.start.entry) | 0;
    this.firstByte = (start.bytes - chunk.start.bytes) | 0;
    this.firstRecord = (start.records - chunk.start.records) | 0;
    this.records = (end.records - start.records) | 0;
    this.data = chunk.payload.subarray(this.firstByte, end.bytes - chunk.start.bytes);
    const wholeRuns = (end.entry - start.entry) | 0;
    const endsInsideRun = this.firstRecord + this.records > chunk.before(this.firstEntry + wholeRuns, RECORD_END);
    this.runs = wholeRuns + (endsInsideRun ? 1 : 0);
    this.cut = this.firstRecord > chunk.before(this.firstEntry, RECORD_END);
    const { clock, bytesPerSecond } = this.info;
    const cutBytes = this.firstByte - chunk.before(this.firstEntry, BYTE_END);
    const cutNanos = clock === "samples" && bytesPerSecond ? Math.round((cutBytes * 1e9) / bytesPerSecond) : 0;
    this.firstNanos = chunk.cell(this.firstEntry, NANOS) + cutNanos;
  }

  offsetAt(run: number): number {
    if (run === 0) return 0;
    return run >= this.runs ? this.data.length : this.chunk.cell(this.firstEntry + run - 1, BYTE_END) - this.firstByte;
  }

  recordsBefore(run: number): number {
    if (run === 0) return 0;
    return run >= this.runs ? this.records : this.chunk.cell(this.firstEntry + run - 1, RECORD_END) - this.firstRecord;
  }

  lengthAt(run: number): number {
    if (run > 0 && run < this.runs - 1) return this.chunk.span(this.firstEntry + run, BYTE_END);
    return this.offsetAt(run + 1) - this.offsetAt(run);
  }

  countAt(run: number): number {
    if (run > 0 && run < this.runs - 1) return this.chunk.span(this.firstEntry + run, RECORD_END);
    return this.recordsBefore(run + 1) - this.recordsBefore(run);
  }

  secondsAt(run: number): number {
    const seconds = this.chunk.cell(this.firstEntry + run, SECONDS);
    return run === 0 ? seconds + Math.floor(this.firstNanos / 1e9) : seconds;
  }

  nanosAt(run: number): number {
    return run === 0 ? this.firstNanos % 1e9 : this.chunk.cell(this.firstEntry + run, NANOS);
  }

  msAt(run: number): number {
    return this.secondsAt(run) * 1000 + this.nanosAt(run) / 1e6;
  }

  flagsAt(run: number): number {
    return run === 0 && this.cut ? 0 : this.chunk.cell(this.firstEntry + run, FLAGS) & PUBLIC_FLAGS;
  }

  addressesAt(run: number): Buffer | undefined {
    const entry = this.firstEntry + run;
    return this.chunk.cell(entry, FLAGS) & HAS_ADDRESSES ? this.chunk.addressesAt(entry) : undefined;
  }

  slice(from: number, to = this.records): ChunkBatch {
    if (!(from >= 0 && from < to)) throw new RangeError(`no records from ${from} to ${to}`);
    if (from === 0 && to >= this.records) return this;
    return new ChunkBatch(this.chunk, this.positionAfter(from), this.positionAfter(to));
  }

  /** As many whole records as fit, and at least one. The runs of a stream of messages stay whole. */
  within(maxBytes: number): ChunkBatch {
    if (this.data.length <= maxBytes) return this;
    const { chunk, firstEntry } = this;
    const run = chunk.search(BYTE_END, this.firstByte + maxBytes, firstEntry, firstEntry + this.runs) - firstEntry;
    if (this.info.messages) return this.slice(0, this.recordsBefore(Math.max(1, run)));
    const partOfRun = Math.floor((maxBytes - this.offsetAt(run)) / chunk.recordBytesAt(firstEntry + run));
    return this.slice(0, Math.max(1, this.recordsBefore(run) + partOfRun));
  }

  pin(): () => void {
    return this.chunk.pin();
  }

  private positionAfter(records: number): Position {
    if (records === 0) return this.start;
    if (records >= this.records) return this.end;
    const record = this.firstRecord + records;
    const entry = this.chunk.search(RECORD_END, record, this.firstEntry, this.firstEntry + this.runs);
    return this.chunk.positionIn(entry, record - this.chunk.before(entry, RECORD_END), this.start.lost);
  }
}

import { Flag, type Records } from "../formats/records.js";
import type { SegmentFormat } from "../formats/segment-format.js";
import type { StreamInfo } from "../formats/stream-info.js";
import type { Instant } from "../formats/time.js";
import type { RunTable } from "./index-runs.js";
import { recordsEarlierThan } from "./record-times.js";

/** A boundary between two records: the payload bytes and the records before it, since the recording began. */
export interface Place {
  offset: number;
  record: number;
}

/** The runs of one index block and, unless they are only being searched, their bytes. */
export interface BlockContent {
  table: RunTable;
  start: Place;
  info: StreamInfo;
  payload: Buffer;
  /** For a format that keeps addresses. */
  wrapped?: { body: Buffer; envelope: NonNullable<SegmentFormat["envelope"]> };
}

/** Records read from a recording. Their memory is the reader's to keep. */
export class StoredRecords implements Records {
  readonly kind = "records";
  readonly info: StreamInfo;
  readonly data: Buffer;
  readonly runs: number;
  readonly records: number;
  readonly start: Place;
  readonly end: Place;
  private readonly table: RunTable;
  private readonly firstRun: number;
  private readonly fromByte: number;
  private readonly toByte: number;

  /** Records `from` up to `to` of the block. */
  constructor(
    private readonly content: BlockContent,
    private readonly from = 0,
    private readonly to = content.table.recordsBefore[content.table.runs] ?? 0,
  ) {
    const { table, start } = content;
    this.table = table;
    this.info = content.info;
    this.firstRun = runHolding(table, from);
    const lastRun = runHolding(table, to - 1);
    this.runs = lastRun - this.firstRun + 1;
    this.records = to - from;
    this.fromByte = byteOfRecord(table, this.firstRun, from);
    this.toByte = byteOfRecord(table, lastRun, to);
    this.data = content.payload.subarray(this.fromByte, this.toByte);
    this.start = { offset: start.offset + this.fromByte, record: start.record + from };
    this.end = { offset: start.offset + this.toByte, record: start.record + to };
  }

  /** Records `from` up to `to` of these, `from < to`. It may cut a run. */
  slice(from: number, to = this.records): StoredRecords {
    return new StoredRecords(this.content, this.from + from, this.from + to);
  }

  offsetAt(run: number): number {
    if (run === 0) return 0;
    return Math.min(this.toByte, this.table.payloadBefore[this.firstRun + run] ?? 0) - this.fromByte;
  }

  recordsBefore(run: number): number {
    return run === 0 ? 0 : Math.min(this.to, this.table.recordsBefore[this.firstRun + run] ?? 0) - this.from;
  }

  lengthAt(run: number): number {
    return this.offsetAt(run + 1) - this.offsetAt(run);
  }

  countAt(run: number): number {
    return this.recordsBefore(run + 1) - this.recordsBefore(run);
  }

  secondsAt(run: number): number {
    const seconds = this.table.seconds[this.firstRun + run] ?? 0;
    return run === 0 ? seconds + Math.floor(this.firstNanos / 1e9) : seconds;
  }

  nanosAt(run: number): number {
    return run === 0 ? this.firstNanos % 1e9 : (this.table.nanos[this.firstRun + run] ?? 0);
  }

  flagsAt(run: number): number {
    const isCut = run === 0 && this.from > (this.table.recordsBefore[this.firstRun] ?? 0);
    if (isCut) return this.info.messages ? Flag.sameDatagram : 0;
    return this.table.flags[this.firstRun + run] ?? 0;
  }

  addressesAt(run: number): Buffer | undefined {
    const { wrapped } = this.content;
    if (!wrapped) return undefined;
    const { bodyBefore, payloadBefore } = this.table;
    const envelopesBefore = (at: number) => (bodyBefore[at] ?? 0) - (payloadBefore[at] ?? 0);
    let owner = this.firstRun + run;
    while (owner > 0 && envelopesBefore(owner + 1) === envelopesBefore(owner)) owner--;
    return wrapped.envelope.addressesAt(wrapped.body, bodyBefore[owner] ?? 0);
  }

  /** How many of these records end at or before a payload offset of the recording. */
  recordsUpTo(offset: number): number {
    const byte = offset - this.start.offset;
    for (let run = 0; run < this.runs; run++) {
      if (this.offsetAt(run) >= byte) return this.recordsBefore(run);
      if (this.offsetAt(run + 1) <= byte) continue;
      const recordBytes = this.lengthAt(run) / this.countAt(run);
      return this.recordsBefore(run) + Math.floor((byte - this.offsetAt(run)) / recordBytes);
    }
    return this.records;
  }

  /** How many of these records come before the first whose time is at least `time`. */
  recordsEarlierThan(time: Instant): number {
    return recordsEarlierThan(this, time);
  }

  /** Sample times rise within a run, so one that was cut starts later. May exceed a second. */
  private get firstNanos(): number {
    const nanos = this.table.nanos[this.firstRun] ?? 0;
    const { clock, bytesPerSecond } = this.info;
    if (clock !== "samples" || !bytesPerSecond) return nanos;
    return (
      nanos + Math.round(((this.fromByte - (this.table.payloadBefore[this.firstRun] ?? 0)) * 1e9) / bytesPerSecond)
    );
  }
}

function runHolding({ runs, recordsBefore }: RunTable, record: number): number {
  let [low, high] = [0, runs - 1];
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if ((recordsBefore[middle] ?? 0) <= record) low = middle;
    else high = middle - 1;
  }
  return low;
}

function byteOfRecord({ payloadBefore, recordsBefore }: RunTable, run: number, record: number): number {
  const [start, first] = [payloadBefore[run] ?? 0, recordsBefore[run] ?? 0];
  const recordBytes = ((payloadBefore[run + 1] ?? 0) - start) / ((recordsBefore[run + 1] ?? 0) - first);
  return start + (record - first) * recordBytes;
}

/** A block's body without its envelopes. */
export function unwrap(body: Buffer, { runs, payloadBefore, bodyBefore }: RunTable): Buffer {
  if (payloadBefore[runs] === bodyBefore[runs]) return body;
  const payload = Buffer.allocUnsafe(payloadBefore[runs] ?? 0);
  for (let run = 0; run < runs; run++) {
    const [start, bodyEnd] = [payloadBefore[run] ?? 0, bodyBefore[run + 1] ?? 0];
    body.copy(payload, start, bodyEnd - ((payloadBefore[run + 1] ?? 0) - start), bodyEnd);
  }
  return payload;
}

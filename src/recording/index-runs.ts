// The runs of one index block: a tag byte, then only what differs from the run before. 3 or 5 bytes as a rule.
import type { Records } from "../formats/records.js";

const FLAG_BITS = 0x0f;
const NEW_LENGTH = 0x10;
const NEW_SHAPE = 0x20;
const TIME_BITS = 0xc0;
const Time = { same: 0x00, shortStep: 0x40, longStep: 0x80, whole: 0xc0 } as const;
const LONGEST_RUN_BYTES = 1 + 3 * 5 + 12;

/** One for all sinks of a process: a block is encoded without a pause. */
let scratch = Buffer.allocUnsafeSlow(64 * 1024);
let scratchView = new DataView(scratch.buffer);

export class RunEncoder {
  runs = 0;
  latestSeconds = -Infinity;
  latestNanos = 0;
  private at = 0;
  private length = -1;
  private count = 1;
  private envelope = 0;
  private seconds = Number.NaN;
  private nanos = 0;

  /** `recordBytes` is the size of every record so far: undefined before the first, null once they differ. */
  constructor(public recordBytes: number | null | undefined) {}

  add(records: Records, envelopeBytes?: (records: Records, run: number) => number): void {
    this.makeRoom(records.runs * LONGEST_RUN_BYTES);
    const view = scratchView;
    let { at, seconds, nanos } = this;
    for (let run = 0; run < records.runs; run++) {
      const tagAt = at++;
      let tag = records.flagsAt(run) & FLAG_BITS;
      const length = records.lengthAt(run);
      const count = records.countAt(run);
      const envelope = envelopeBytes ? envelopeBytes(records, run) : 0;
      if (length !== this.length) {
        tag |= NEW_LENGTH;
        at = writeVarint(view, at, length);
        this.length = length;
      }
      if (count !== this.count || envelope !== this.envelope) {
        tag |= NEW_SHAPE;
        at = writeVarint(view, writeVarint(view, at, count), envelope);
        this.count = count;
        this.envelope = envelope;
      }
      if (tag > FLAG_BITS && this.recordBytes !== length / count) {
        this.recordBytes = this.recordBytes === undefined ? length / count : null;
      }
      const secondsBefore = seconds;
      const nanosBefore = nanos;
      seconds = records.secondsAt(run);
      nanos = records.nanosAt(run);
      const step = (seconds - secondsBefore) * 1e9 + (nanos - nanosBefore);
      if (step > 0 && step <= 0xffff) {
        tag |= Time.shortStep;
        view.setUint16(at, step, true);
        at += 2;
      } else if (step > 0 && step <= 0xffffffff) {
        tag |= Time.longStep;
        view.setUint32(at, step, true);
        at += 4;
      } else if (step !== 0) {
        tag |= Time.whole;
        view.setFloat64(at, seconds, true);
        view.setUint32(at + 8, nanos, true);
        at += 12;
      }
      view.setUint8(tagAt, tag);
      if (seconds > this.latestSeconds || (seconds === this.latestSeconds && nanos > this.latestNanos)) {
        this.latestSeconds = seconds;
        this.latestNanos = nanos;
      }
    }
    this.at = at;
    this.seconds = seconds;
    this.nanos = nanos;
    this.runs += records.runs;
  }

  /** Valid until another encoder is used. */
  get data(): Buffer {
    return scratch.subarray(0, this.at);
  }

  private makeRoom(bytes: number): void {
    if (this.at + bytes <= scratch.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.at + bytes));
    scratch.copy(larger, 0, 0, this.at);
    scratch = larger;
    scratchView = new DataView(larger.buffer);
  }
}

function writeVarint(view: DataView, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest > 0x7f; rest >>>= 7) view.setUint8(at++, (rest & 0x7f) | 0x80);
  view.setUint8(at, rest);
  return at + 1;
}

/** The sums have one more element than there are runs. */
export interface RunTable {
  runs: number;
  payloadBefore: Uint32Array;
  recordsBefore: Uint32Array;
  /** Counts envelopes too. */
  bodyBefore: Uint32Array;
  seconds: Float64Array;
  nanos: Uint32Array;
  flags: Uint8Array;
}

export function emptyRunTable(runs: number): RunTable {
  return {
    runs,
    payloadBefore: new Uint32Array(runs + 1),
    recordsBefore: new Uint32Array(runs + 1),
    bodyBefore: new Uint32Array(runs + 1),
    seconds: new Float64Array(runs),
    nanos: new Uint32Array(runs),
    flags: new Uint8Array(runs),
  };
}

export function decodeRuns(data: Buffer, runs: number): RunTable {
  const table = emptyRunTable(runs);
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = view.getUint8(at++);
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  };
  let [length, count, envelope, seconds, nanos] = [0, 1, 0, 0, 0];
  for (let run = 0; run < runs; run++) {
    const tag = view.getUint8(at++);
    if (tag & NEW_LENGTH) length = varint();
    if (tag & NEW_SHAPE) [count, envelope] = [varint(), varint()];
    const time = tag & TIME_BITS;
    if (time === Time.whole) {
      seconds = view.getFloat64(at, true);
      nanos = view.getUint32(at + 8, true);
      at += 12;
    } else if (time !== Time.same) {
      nanos += time === Time.shortStep ? view.getUint16(at, true) : view.getUint32(at, true);
      at += time === Time.shortStep ? 2 : 4;
      for (; nanos >= 1e9; nanos -= 1e9) seconds++;
    }
    table.payloadBefore[run + 1] = (table.payloadBefore[run] ?? 0) + length;
    table.recordsBefore[run + 1] = (table.recordsBefore[run] ?? 0) + count;
    table.bodyBefore[run + 1] = (table.bodyBefore[run] ?? 0) + envelope + length;
    table.seconds[run] = seconds;
    table.nanos[run] = nanos;
    table.flags[run] = tag & FLAG_BITS;
  }
  return table;
}

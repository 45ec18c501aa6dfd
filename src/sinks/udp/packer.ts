// Cuts a stream into datagrams. No I/O.
import { Flag } from "../../formats/records.js";
import type { Batch, Position } from "../../stream/stream.js";

/** Datagrams that lie one after another in memory. Each array has one more entry than there are datagrams. */
export interface Datagrams {
  readonly data: Buffer;
  /** Datagram `i` is `data` from `bounds[i]` up to `bounds[i + 1]`. */
  readonly bounds: number[];
  /** `records[i + 1] - records[i]` records are in datagram `i`. */
  readonly records: number[];
  /** Where the datagram starts in the stream, or where the last one ends. */
  positionAt(index: number): Position;
  /** Keeps `data` as it is until the returned function is called. */
  pin(): () => void;
}

/** A datagram that the next batch may add to. It is a copy, since batches need not adjoin in memory. */
interface Unfinished {
  pieces: Buffer[];
  bytes: number;
  records: number;
  start: Position;
  end: Position;
  messages: boolean;
}

/** Messages keep their boundaries. A byte stream is packed, in whole records, up to a packet size. */
export class Packer {
  private unfinished: Unfinished | undefined;

  /** `continues` tells whether the record at a position belongs to the message before it. */
  constructor(
    private readonly packetBytes: number,
    private readonly continues: (position: Position) => boolean,
  ) {}

  get holding(): boolean {
    return this.unfinished !== undefined;
  }

  /** Adds the datagrams that the batch completes to `out`, and holds back a last one that may still grow. */
  pack(batch: Batch, out: Datagrams[]): void {
    const { messages } = batch.info;
    if (this.unfinished && this.unfinished.messages !== messages) this.flush(out);
    const bounds = [0];
    const records = [0];
    const cut = (byte: number, record: number) => {
      bounds.push(byte);
      records.push(record);
    };
    const lastIsOpen = messages ? this.cutMessages(batch, cut) : this.cutBytes(batch, cut);
    cut(batch.data.length, batch.records);

    if (this.unfinished) {
      this.hold(batch, 0, records[1] ?? 0);
      if (bounds.length === 2 && lastIsOpen) return;
      this.flush(out);
      bounds.shift();
      records.shift();
    }
    if (lastIsOpen) {
      bounds.pop();
      records.pop();
      this.hold(batch, records.at(-1) ?? 0, batch.records);
    }
    if (bounds.length < 2) return;
    const positionAt = (index: number) => positionIn(batch, records[index] ?? 0);
    out.push({ data: batch.data, bounds, records, positionAt, pin: () => batch.pin() });
  }

  /** Adds what was held back to `out`. With `end`, that is where it counts as ending: past a gap that follows it. */
  flush(out: Datagrams[], end?: Position): void {
    const held = this.unfinished;
    if (!held) return;
    this.unfinished = undefined;
    out.push({
      data: Buffer.concat(held.pieces),
      bounds: [0, held.bytes],
      records: [0, held.records],
      positionAt: (index) => (index === 0 ? held.start : (end ?? held.end)),
      pin: () => () => {},
    });
  }

  private cutMessages(batch: Batch, cut: (byte: number, record: number) => void): boolean {
    for (let run = this.unfinished ? 0 : 1; run < batch.runs; run++) {
      if (!(batch.flagsAt(run) & Flag.sameDatagram)) cut(batch.offsetAt(run), batch.recordsBefore(run));
    }
    return this.continues(batch.end);
  }

  private cutBytes(batch: Batch, cut: (byte: number, record: number) => void): boolean {
    let filled = this.unfinished?.bytes ?? 0;
    for (let run = 0; run < batch.runs; run++) {
      const count = batch.countAt(run);
      const recordBytes = batch.lengthAt(run) / count;
      for (let taken = 0; taken < count && recordBytes > 0; ) {
        if (filled > 0 && filled + recordBytes > this.packetBytes) {
          cut(batch.offsetAt(run) + taken * recordBytes, batch.recordsBefore(run) + taken);
          filled = 0;
        }
        // A record longer than a packet gets a datagram to itself.
        const fitting = Math.min(count - taken, Math.max(1, Math.floor((this.packetBytes - filled) / recordBytes)));
        taken += fitting;
        filled += fitting * recordBytes;
      }
    }
    return filled < this.packetBytes;
  }

  private hold(batch: Batch, from: number, to: number): void {
    if (from === to) return;
    const { data, start, end, info } = batch.slice(from, to);
    this.unfinished ??= { pieces: [], bytes: 0, records: 0, start, end, messages: info.messages };
    this.unfinished.pieces.push(Buffer.from(data));
    this.unfinished.bytes += data.length;
    this.unfinished.records += to - from;
    this.unfinished.end = end;
  }
}

function positionIn(batch: Batch, records: number): Position {
  if (records === 0) return batch.start;
  return records === batch.records ? batch.end : batch.slice(0, records).end;
}

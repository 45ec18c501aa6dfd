import type { Writable } from "node:stream";
import { humanDuration } from "../../formats/human.js";
import { type LengthPrefix, longestRecord, withLengthPrefix } from "../../formats/length-prefix.js";
import { formatInstant, instantFromMs } from "../../formats/time.js";
import { type Batch, comparePositions, later, type Position } from "../../stream/stream.js";
import { finishesWithin } from "../../system/clock.js";
import { withAnySignal } from "../../system/signals.js";
import type { SinkContext } from "../sink.js";

/** Small, since a break loses the write that it interrupts. */
const BATCH_BYTES = 256 * 1024;
/** At a handover a reader that is merely slow gets this long to take the rest of a write. */
const HANDOVER_MS = 1000;
const STALL_MS = 10_000;

/** Writes a cursor's records to one pipe or connection after another. No record is ever sent twice. */
export class Delivery {
  /** The end of the latest write that was begun, while the reader may not have it all. */
  private sentUpTo: Position | undefined;
  private writingSinceMs: number | undefined;

  constructor(
    private readonly context: SinkContext,
    private readonly prefix?: LengthPrefix,
    private readonly batchBytes = BATCH_BYTES,
  ) {
    const { saved } = context.cursor;
    if (saved && typeof saved === "object" && "sentUpTo" in saved) this.sentUpTo = saved.sentUpTo as Position;
  }

  /** True while a write is unfinished, also one of a killed process. */
  get midWrite(): boolean {
    return this.sentUpTo !== undefined && comparePositions(this.sentUpTo, this.context.cursor.committed) > 0;
  }

  /** For `SinkDetails.trouble`. */
  stall(reader: string): string | undefined {
    const waitedMs = this.context.clock.monotonic() - (this.writingSinceMs ?? Number.NaN);
    return waitedMs >= STALL_MS ? `${reader} has not read for ${humanDuration(waitedMs)}` : undefined;
  }

  /** Writes until the input ends, the sink is to stop or `broken` aborts. Rejects if a write fails. */
  async run(outlet: Writable, broken: AbortSignal = new AbortController().signal): Promise<void> {
    const { cursor, signal } = this.context;
    await withAnySignal([signal, broken], async (stop) => {
      while (!stop.aborted && !cursor.ended) {
        const item = cursor.next(this.batchBytes);
        if (!item) await cursor.readable(stop);
        else if (item.kind === "gap") cursor.commit(item.end);
        else await this.send(item, outlet, stop);
      }
    });
  }

  /** The reader has all that was sent. */
  closed(): void {
    this.sentUpTo = undefined;
    this.context.cursor.commit(this.context.cursor.committed, {});
  }

  /** The reader is gone, and how much of what was sent it read cannot be known. Goes on after that. */
  broke(): void {
    const { cursor, clock } = this.context;
    if (!this.sentUpTo) return;
    const start = formatInstant(instantFromMs(clock.now()));
    cursor.discard({ reason: "disconnected", records: null, bytes: null, start, end: null });
    cursor.seek(later(this.sentUpTo, cursor.committed));
    cursor.commit(cursor.position, {});
    this.sentUpTo = undefined;
  }

  private async send(whole: Batch, outlet: Writable, stop: AbortSignal): Promise<void> {
    const { cursor, clock, signal } = this.context;
    const batch = this.fitting(whole);
    if (!batch) return;
    this.sentUpTo = batch.end;
    cursor.commit(batch.start, { sentUpTo: batch.end });
    const data = this.prefix ? withLengthPrefix(batch, this.prefix) : batch.data;
    const unpin = batch.pin();
    const written = new Promise<void>((resolve, reject) => {
      outlet.write(data, (error) => (error ? reject(error) : resolve()));
    }).finally(unpin);
    this.writingSinceMs = clock.monotonic();
    try {
      const done =
        (await finishesBefore(stop, written)) ||
        (signal.reason === "handover" && (await finishesWithin(clock, HANDOVER_MS, written)));
      // Node also calls back without an error for a write that was cut short by `destroy`.
      if (done && !outlet.destroyed) cursor.commit(batch.end);
    } finally {
      this.writingSinceMs = undefined;
    }
  }

  /** The front of the batch whose lengths the prefix can hold. A first run that it cannot is booked as lost. */
  private fitting(batch: Batch): Batch | undefined {
    if (!this.prefix) return batch;
    const { cursor } = this.context;
    let run = 0;
    while (run < batch.runs && batch.lengthAt(run) <= longestRecord(this.prefix) * batch.countAt(run)) run++;
    if (run === batch.runs) return batch;
    const front = batch.slice(0, batch.recordsBefore(Math.max(1, run)));
    cursor.seek(front.end);
    if (run > 0) return front;
    cursor.discard({ reason: "oversize", records: front.records, bytes: front.data.length, start: null, end: null });
    cursor.commit(front.end);
    return undefined;
  }
}

function finishesBefore(signal: AbortSignal, work: Promise<void>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const giveUp = () => resolve(false);
    signal.addEventListener("abort", giveUp);
    work.then(() => resolve(true), reject).finally(() => signal.removeEventListener("abort", giveUp));
  });
}

import { formatInstant, instantOf } from "../../formats/time.js";
import type { Batch, Cursor, GapItem, Item } from "../../stream/stream.js";
import { PermanentError } from "../../system/errors.js";
import type { Schedule } from "./schedule.js";

/** `isOwn`: the sink itself left the records out, so it has to book them. */
export type Piece = Batch | (GapItem & { isOwn?: boolean });

/** A place among the pieces: after so many whole ones, and so many records of the next. */
export interface Point {
  piece: number;
  record: number;
}

const MOST_PIECES = 1000;

/** What was taken from the ring but is not yet on disk. It is pinned, so a failed write can be repeated. */
export class Backlog {
  readonly pieces: Piece[] = [];
  bytes = 0;
  private readonly unpins: ((() => void) | undefined)[] = [];

  /** `maxRunBytes`: the longest run that the format can wrap. */
  constructor(
    private readonly cursor: Cursor,
    private readonly schedule: Schedule | undefined,
    private readonly maxRunBytes: number | undefined,
  ) {}

  /** Takes up to about `maxBytes` in all, and tells whether more may be ready. */
  fill(maxBytes: number): boolean {
    while (this.bytes < maxBytes && this.pieces.length < MOST_PIECES) {
      const item = this.cursor.next(maxBytes - this.bytes);
      if (!item || !this.admit(item)) return false;
    }
    return true;
  }

  /** While all that it holds is being written, and the ring has another full write: takes that, and gives its payload. */
  fillAhead(writingBytes: number, writeBytes: number): Buffer[] {
    if (this.bytes > writingBytes || this.cursor.waitingBytes < writeBytes) return [];
    const first = this.pieces.length;
    this.fill(this.bytes + writeBytes);
    return this.pieces.slice(first).flatMap((piece) => (piece.kind === "records" ? [piece.data] : []));
  }

  get isCrowded(): boolean {
    return this.pieces.length >= MOST_PIECES;
  }

  before({ piece, record }: Point): Piece[] {
    const pieces = this.pieces.slice(0, piece);
    const last = this.pieces[piece];
    if (record > 0 && last?.kind === "records") pieces.push(last.slice(0, record));
    return pieces;
  }

  remove(point: Point): void {
    for (const piece of this.before(point)) this.bytes -= piece.kind === "records" ? piece.data.length : 0;
    this.pieces.splice(0, point.piece);
    for (const unpin of this.unpins.splice(0, point.piece)) unpin?.();
    const [first] = this.pieces;
    if (point.record > 0 && first?.kind === "records") this.pieces[0] = first.slice(point.record);
  }

  clear(): void {
    this.remove({ piece: this.pieces.length, record: 0 });
  }

  /** False if the item, or the rest of it, has to stay in the ring for now. */
  private admit(item: Item): boolean {
    if (item.kind === "gap") {
      this.push(item);
      return true;
    }
    const verdict = this.schedule?.judge(item) ?? { records: item.records };
    const batch = verdict.records > 0 ? item.slice(0, verdict.records) : undefined;
    const end = batch?.end ?? item.start;
    if (batch && verdict.skip) this.push(leftOut(batch, verdict.skip, true));
    const fitting = batch && !verdict.skip ? this.withinRunLimit(batch) : undefined;
    if (fitting) this.push(fitting);
    if ((fitting?.end ?? end) !== item.end) this.cursor.seek(fitting?.end ?? end);
    return batch !== undefined;
  }

  private withinRunLimit(batch: Batch): Batch {
    const limit = this.maxRunBytes;
    if (limit === undefined || batch.data.length <= limit) return batch;
    for (let run = 0; run < batch.runs; run++) {
      if (batch.lengthAt(run) <= limit) continue;
      const recordBytes = batch.lengthAt(run) / batch.countAt(run);
      const records = batch.recordsBefore(run) + Math.floor(limit / recordBytes);
      if (records > 0) return batch.slice(0, records);
      throw new PermanentError(`a record has ${recordBytes} bytes, and this format holds at most ${limit}: use "raw"`);
    }
    return batch;
  }

  private push(piece: Piece): void {
    this.pieces.push(piece);
    this.unpins.push(piece.kind === "records" ? piece.pin() : undefined);
    if (piece.kind === "records") this.bytes += piece.data.length;
  }
}

export function timeAt(batch: Batch, run: number): string {
  return formatInstant(instantOf(batch.secondsAt(run), batch.nanosAt(run)));
}

/** The gap that stands for records which the sink does not write. */
export function leftOut(batch: Batch, reason: string, skipped: boolean): GapItem & { isOwn: true } {
  const times = { start: timeAt(batch, 0), end: timeAt(batch, batch.runs - 1) };
  const gap = { reason, records: batch.records, bytes: batch.data.length, ...times, ...(skipped && { skipped }) };
  return { kind: "gap", gap, start: batch.start, end: batch.end, isOwn: true };
}

import { type Amount, withoutSamples } from "../../formats/stream-info.js";
import { instantFromMs } from "../../formats/time.js";
import { recordsEarlierThan } from "../../recording/record-times.js";
import { MIN_ENTRY_BYTES } from "../../stream/chunk.js";
import type { Batch } from "../../stream/stream.js";
import type { SinkContext } from "../sink.js";
import type { Schedule, Verdict } from "./schedule.js";

/** What a trigger asked for: from a record of the ring, until a time or a count of the ring. */
export interface Shot {
  fromRecord: number;
  /** The ring's record count when it was fired. All before that is saved, however short `after` is. */
  firedAt: number;
  until: Amount;
}

const MOST_SHOTS = 100;
const SMALL_BUFFER_BYTES = 8 * 1024 * 1024;

/**
 * The records of `before` stay in the ring, neither written nor skipped, until they are too old or a trigger
 * claims them. So nothing is booked as skipped that is written later, and they survive a kill.
 */
export class Trigger implements Schedule {
  /** Oldest first. Stored with each commit. */
  shots: Shot[] = [];
  private hasWarned = false;

  constructor(
    private readonly amounts: { before: Amount; after: Amount },
    private readonly context: SinkContext,
  ) {}

  fire(): Shot {
    const after = withoutSamples(this.amounts.after, this.context.stream.info, "when.trigger.after");
    const now = this.now(after.unit);
    const end = { firedAt: this.context.stream.head.records, until: { ...after, value: now + after.value } };
    const shot = { fromRecord: this.heldFrom(), ...end };
    const last = this.shots.at(-1);
    if (last && (this.shots.length >= MOST_SHOTS || now <= last.until.value)) Object.assign(last, end);
    else this.shots.push(shot);
    return shot;
  }

  judge(batch: Batch): Verdict {
    const first = batch.start.records;
    const committed = this.context.stream.read(this.context.cursor.committed, 1);
    // A shot is kept until it is on disk, since a successor judges from the last commit.
    while (this.shots[0] && committed?.kind === "records" && recordsOf(this.shots[0], committed) === 0) {
      this.shots.shift();
    }
    for (const shot of this.shots) {
      if (first < shot.fromRecord)
        return { records: Math.min(batch.records, shot.fromRecord - first), skip: "standby" };
      const records = recordsOf(shot, batch);
      if (records > 0) return { records };
    }
    const stale = this.context.cursor.ending ? batch.records : this.heldFrom() - first;
    return { records: Math.max(0, Math.min(batch.records, stale)), skip: "standby" };
  }

  msLeft(): number {
    const until = this.shots.at(-1)?.until;
    if (!until) return 0;
    const left = until.value - this.now(until.unit);
    return left <= 0 ? 0 : until.unit === "ms" ? left : Infinity;
  }

  /** The first record that a trigger would save now. */
  private heldFrom(): number {
    const { stream, report } = this.context;
    const { unit, value } = withoutSamples(this.amounts.before, stream.info, "when.trigger.before");
    if (value === 0) return stream.head.records;
    const wanted = stream.locate(unit === "samples" ? "bytes" : unit, this.now(unit) - value).records;
    // The rest of the buffer takes what arrives meanwhile.
    const roomBytes = stream.capacityBytes * (stream.waits || stream.capacityBytes < SMALL_BUFFER_BYTES ? 0.5 : 0.75);
    const entries = stream.head.entry - stream.tail.entry;
    const recordsAnEntry = entries > 0 ? (stream.head.records - stream.tail.records) / entries : 1;
    const possible = Math.max(
      stream.locate("bytes", stream.head.bytes - roomBytes).records,
      Math.ceil(stream.head.records - (roomBytes / MIN_ENTRY_BYTES) * recordsAnEntry),
    );
    if (possible > wanted && !this.hasWarned) {
      this.hasWarned = true;
      const message = `the source's buffer holds less than when.trigger.before: raise "buffer"`;
      report("warn", "trigger.shortened", { buffer: stream.capacityBytes, message });
    }
    return Math.max(wanted, possible);
  }

  private now(unit: Amount["unit"]): number {
    const { stream, clock } = this.context;
    if (unit !== "ms") return unit === "records" ? stream.head.records : stream.head.bytes;
    if (stream.info.clock === "arrival") return clock.now();
    const newest = stream.read(stream.locate("records", stream.head.records - 1), 1);
    return newest?.kind === "records" ? newest.msAt(0) : 0;
  }
}

/** How many records of the batch come before the shot's end. */
function recordsOf({ until, firedAt }: Shot, batch: Batch): number {
  return Math.max(recordsUntil(until, batch), Math.min(batch.records, firedAt - batch.start.records));
}

function recordsUntil(until: Amount, batch: Batch): number {
  if (until.unit === "ms") return recordsEarlierThan(batch, instantFromMs(until.value));
  if (until.unit === "records") return Math.max(0, Math.min(batch.records, until.value - batch.start.records));
  const bytes = until.value - batch.start.bytes;
  for (let run = 0; run < batch.runs; run++) {
    if (batch.offsetAt(run + 1) <= bytes) continue;
    const part = ((bytes - batch.offsetAt(run)) * batch.countAt(run)) / batch.lengthAt(run);
    return batch.recordsBefore(run) + (part > 0 ? Math.ceil(part) : 0);
  }
  return batch.records;
}

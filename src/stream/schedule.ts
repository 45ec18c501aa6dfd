// When the records of a paced stream fall due, in milliseconds of the monotonic clock.
import { Flag } from "../formats/records.js";
import type { StreamInfo } from "../formats/stream-info.js";
import type { Clock } from "../system/clock.js";
import type { Batch } from "./stream.js";

/** Lateness up to this is made up for. More is a stall, which moves the schedule instead of causing a burst. */
export const STALL_MS = 100;
/** A longer pause at a gap or between two input files is downtime, which nobody wants to sit through. */
const DOWNTIME_MS = 10_000;
const PAUSE_FOR_DOWNTIME_MS = 1000;

/** Places records on an axis of playing time, in milliseconds. */
export interface Timeline {
  at(batch: Batch, run: number): number;
  /** 0 if the records of a run share one place. */
  msPerByte(info: StreamInfo): number;
}

export function byTime(speed: number): Timeline {
  return {
    at: (batch, run) => batch.msAt(run) / speed,
    msPerByte: ({ clock, bytesPerSecond }) =>
      clock === "samples" && bytesPerSecond ? 1000 / bytesPerSecond / speed : 0,
  };
}

export function byBytes(bytesPerSecond: number): Timeline {
  return {
    at: (batch, run) => ((batch.start.bytes + batch.offsetAt(run)) * 1000) / bytesPerSecond,
    msPerByte: () => 1000 / bytesPerSecond,
  };
}

export abstract class Schedule {
  /** A record is due at its place on the timeline plus this. Being absolute, it lets no error build up. */
  protected offsetMs = Number.NaN;

  constructor(protected readonly timeline: Timeline) {}

  /** When the batch's first record is due. The caller may be `lateMs` late without having stalled. */
  abstract due(batch: Batch, nowMs: number, lateMs: number): number;

  /** When the record at a byte of a run is due, as things stand. */
  dueAt(batch: Batch, run: number, byteOfRun: number): number {
    return this.timeline.at(batch, run) + byteOfRun * this.msPerByteWithinRun(batch) + this.offsetMs;
  }

  /** Notes that these records have gone out. */
  passed(_released: Batch): void {}

  /** How many of the batch's records are due by `timeMs`, given that the first is. */
  countDue(batch: Batch, timeMs: number): number {
    const limit = timeMs - this.offsetMs;
    const msPerByte = this.msPerByteWithinRun(batch);
    let previous = Number.NEGATIVE_INFINITY;
    for (let run = 0; run < batch.runs; run++) {
      const place = this.timeline.at(batch, run);
      if (run > 0 && !(batch.flagsAt(run) & Flag.sameDatagram)) {
        if (place > limit || place < previous - STALL_MS) return batch.recordsBefore(run);
      }
      if (place + batch.lengthAt(run) * msPerByte > limit && msPerByte > 0) {
        const msPerRecord = (batch.lengthAt(run) / batch.countAt(run)) * msPerByte;
        const count = 1 + Math.floor(Math.max(0, limit - place) / msPerRecord);
        if (count < batch.countAt(run)) return batch.recordsBefore(run) + count;
      }
      previous = place;
    }
    return batch.records;
  }

  /** A message goes out whole. */
  private msPerByteWithinRun({ info }: Batch): number {
    return info.messages ? 0 : this.timeline.msPerByte(info);
  }
}

/** Starts with the first record it is shown, and keeps the distances between records from there on. */
export class SteadySchedule extends Schedule {
  /** Where the records that have gone out end on the timeline. */
  private lastPlace = Number.NaN;

  due(batch: Batch, nowMs: number, lateMs: number): number {
    const place = this.timeline.at(batch, 0);
    const step = place - this.lastPlace;
    if (step < -STALL_MS) {
      this.offsetMs -= step;
      this.lastPlace = place;
    } else if (step > DOWNTIME_MS && batch.flagsAt(0) & (Flag.gapBefore | Flag.mark)) {
      this.offsetMs -= step - PAUSE_FOR_DOWNTIME_MS;
      this.lastPlace = place;
    }
    const hasStalled = nowMs - (place + this.offsetMs) > STALL_MS + lateMs;
    if (Number.isNaN(this.offsetMs) || hasStalled) this.offsetMs = nowMs - place;
    return place + this.offsetMs;
  }

  override passed(released: Batch): void {
    const run = released.runs - 1;
    this.lastPlace = this.timeline.at(released, run) + released.lengthAt(run) * this.timeline.msPerByte(released.info);
  }
}

/** Each record is due a fixed time after its own, by the wall clock. */
export class ShiftedSchedule extends Schedule {
  constructor(
    private readonly delayMs: number,
    private readonly clock: Clock,
  ) {
    super(byTime(1));
  }

  due(batch: Batch, nowMs: number): number {
    const offsetMs = nowMs - this.clock.now() + this.delayMs;
    // The wall clock counts whole milliseconds. Following each reading would add that much jitter.
    if (!(Math.abs(offsetMs - this.offsetMs) < 2)) this.offsetMs = offsetMs;
    return batch.msAt(0) + this.offsetMs;
  }
}

import type { Records } from "../formats/records.js";
import type { StreamInfo } from "../formats/stream-info.js";
import { type Instant, splitInstant } from "../formats/time.js";

type TimedRecords = Records & { info: StreamInfo; recordsBefore(run: number): number };

/** How many records come before the first whose time is at least `time`. */
export function recordsEarlierThan(records: TimedRecords, time: Instant): number {
  const [seconds, nanos] = splitInstant(time);
  for (let run = 0; run < records.runs; run++) {
    const early = earlierInRun(records, run, seconds, nanos);
    if (early < records.countAt(run)) return records.recordsBefore(run) + early;
  }
  return records.records;
}

/** The same within one run; it may exceed the run's count. Only sample times rise within a run. */
export function earlierInRun(records: TimedRecords, run: number, seconds: number, nanos: number): number {
  const earlyNanos = (seconds - records.secondsAt(run)) * 1e9 + nanos - records.nanosAt(run);
  if (earlyNanos <= 0) return 0;
  const { clock, bytesPerSecond } = records.info;
  if (clock !== "samples" || !bytesPerSecond) return Infinity;
  const recordNanos = (records.lengthAt(run) * 1e9) / records.countAt(run) / bytesPerSecond;
  // Times are rounded to the nanosecond, and that must not cost or gain a sample.
  return Math.max(0, Math.ceil((earlyNanos - Math.min(4, recordNanos / 2)) / recordNanos));
}

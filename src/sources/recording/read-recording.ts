import { humanBytes, humanCount } from "../../formats/human.js";
import { parseInstant } from "../../formats/time.js";
import {
  openRecording,
  type Place,
  type RecordedItem,
  type Recording,
  type StoredGap,
  type StoredRecords,
} from "../../recording/recording.js";
import { openForSeeking } from "../../recording/sparse-recording.js";
import { type Bounds, findBounds, type Limits, type RecordingRange } from "./bounds.js";

export type { RecordingRange } from "./bounds.js";

/**
 * A range of a recording in order: its records, a block at a time and checked against their checksums, its gaps,
 * and the stretches whose files are missing. Seeking reads indexes, not the data that it skips.
 */
export async function* readRecording(dir: string, range: RecordingRange = {}): AsyncGenerator<RecordedItem> {
  const recording = await openForRange(dir, range);
  yield* readBounds(recording, await findBounds(recording, range));
}

/** To read every segment, it is quicker to list them all at once. */
export function openForRange(dir: string, { start, end, offset, length }: RecordingRange): Promise<Recording> {
  return (start ?? end ?? offset ?? length) ? openForSeeking(dir) : openRecording(dir);
}

/** With `grow`, which waits for a live recording to get longer, only a limit ends it. */
export async function* readBounds(
  recording: Recording,
  { from, until, knownRecords = Infinity }: Bounds,
  grow?: () => Promise<void>,
): AsyncGenerator<RecordedItem> {
  const limit = new Limit(until, grow ? Infinity : knownRecords);
  const reader = recording.reader(from);
  try {
    for (let place = from; !limit.isReached(place); ) {
      const item = await reader.next();
      if (!item) {
        if (grow) await grow();
        else {
          for (const gap of recording.trailingGaps) if (limit.admitsGap(gap)) yield { kind: "gap", gap };
          return;
        }
      } else if (item.kind === "gap") {
        if (limit.admitsGap(item.gap)) yield item;
      } else if (item.kind === "missing") {
        if (limit.endsBeforeMissing(recording, item.start)) return;
        yield item;
        place = item.end;
      } else {
        const inside = limit.recordsInside(item);
        if (inside > 0) yield inside < item.records ? item.slice(0, inside) : item;
        if (inside < item.records) return;
        place = item.end;
      }
    }
  } finally {
    await reader.close();
  }
}

class Limit {
  private readonly offset: number;
  private readonly record: number;

  constructor(
    private readonly until: Limits,
    private readonly knownRecords: number,
  ) {
    this.offset = until.offset ?? Infinity;
    this.record = until.record ?? Infinity;
  }

  isReached({ offset, record }: Place): boolean {
    return offset >= this.offset || record >= this.record;
  }

  admitsGap({ offset, start }: StoredGap): boolean {
    return offset < this.offset && !this.isTooLate(start);
  }

  endsBeforeMissing({ allSegments }: Recording, { record }: Place): boolean {
    if (record >= this.knownRecords) return true;
    if (this.until.time === undefined) return false;
    return this.isTooLate(allSegments.find(({ firstRecord }) => firstRecord === record)?.start);
  }

  recordsInside(records: StoredRecords): number {
    const time = parseInstant(this.until.time ?? "");
    return Math.min(
      Math.min(this.record, this.knownRecords) - records.start.record,
      records.end.offset < this.offset ? records.records : records.recordsUpTo(this.offset),
      time === undefined ? records.records : records.recordsEarlierThan(time),
    );
  }

  private isTooLate(text: string | null | undefined): boolean {
    const [time, end] = [parseInstant(text ?? ""), parseInstant(this.until.time ?? "")];
    return time !== undefined && end !== undefined && time >= end;
  }
}

export function describeMissing({ file, start, end }: Extract<RecordedItem, { kind: "missing" }>): string {
  const size = `${humanCount(end.record - start.record, "record")} (${humanBytes(end.offset - start.offset)})`;
  return `${file ? `${file} is gone` : "some segments are gone"}: going on without ${size}`;
}

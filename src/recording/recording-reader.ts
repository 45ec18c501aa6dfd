import { countWhile } from "../system/count-while.js";
import { type StoredGap, UNSYNCED } from "./gaps.js";
import type { Recording, Segment } from "./recording.js";
import { endOf } from "./segment.js";
import { DamageError, SegmentReader } from "./segment-reader.js";
import type { Place, StoredRecords } from "./stored-records.js";

export type RecordedItem =
  | StoredRecords
  /** Something that was never recorded. */
  | { kind: "gap"; gap: StoredGap }
  /** Records that were recorded, but whose files are no longer there. `file` is unknown once they are not listed. */
  | { kind: "missing"; file?: string; start: Place; end: Place };

/** Reads a recording's payload in order, with its exact record boundaries, times, flags and gaps. */
export class RecordingReader {
  private current: SegmentReader | undefined;
  /** Segments before this one are done with. */
  private nextId = 0;
  private readonly ready: RecordedItem[] = [];

  constructor(
    private readonly recording: Recording,
    private place: Place,
  ) {}

  /**
   * Undefined at the end. To follow a live recording, refresh it and call again. Every byte is checked against
   * its block's checksum before it is returned; damage is an error that names the file.
   */
  async next(): Promise<RecordedItem | undefined> {
    while (this.ready.length === 0) {
      if (!(await (this.current ? this.readBlock(this.current) : this.enterSegment()))) return undefined;
    }
    return this.ready.shift();
  }

  async close(): Promise<void> {
    const { current } = this;
    this.current = undefined;
    await current?.close();
  }

  private async enterSegment(): Promise<boolean> {
    const isNext = this.isNext.bind(this);
    await this.recording.listAround(isNext);
    const segment = this.firstSegment(isNext);
    if (!segment) return false;
    const start = { offset: segment.offset, record: segment.firstRecord };
    const [hole] = segment.gaps;
    if (hole?.reason === UNSYNCED && hole.record === this.place.record) {
      this.ready.push({ kind: "gap", gap: hole });
      this.place = start;
    }
    this.passMissing(start);
    this.nextId = segment.id + 1;
    this.current = segment.state === "lost" ? undefined : await SegmentReader.open(this.recording, segment);
    if (await this.current?.openData()) {
      if (this.place.record > segment.firstRecord) await this.current?.seek({ record: this.place.record });
      return true;
    }
    await this.close();
    if (segment.state === "sealed" && (await this.recording.disk.stat(segment.file))) throw this.badIndex(segment);
    for (const gap of segment.gaps) if (gap.record >= this.place.record) this.ready.push({ kind: "gap", gap });
    if (segment.state === "lost") this.place = endOf(segment);
    else this.passMissing(endOf(segment), segment.file);
    return true;
  }

  private async readBlock(reader: SegmentReader): Promise<boolean> {
    const listed = this.firstSegment(({ id }) => id >= reader.segment.id);
    const segment = listed?.id === reader.segment.id ? listed : reader.segment;
    const isLive = segment.state === "open";
    let block = await reader.next(isLive);
    if (!block && reader.recordsRead < segment.records) {
      // A writer that met a full disk takes its last block back, and writes others in its place.
      await reader.seek({ record: this.place.record });
      block = await reader.next(isLive);
      if (!block && !isLive) throw this.badIndex(segment);
    }
    if (block) {
      for (const gap of block.gaps) {
        if (gap.record < this.place.record) continue;
        this.passRecords(block.records, gap.record);
        this.ready.push({ kind: "gap", gap });
      }
      this.passRecords(block.records, Infinity);
      return true;
    }
    // The last segment stays open here: it may grow, or be reopened by a sink that appends.
    if ((this.recording.allSegments.at(-1)?.id ?? -1) <= segment.id) return false;
    await this.close();
    return true;
  }

  private passRecords(records: StoredRecords | undefined, upToRecord: number): void {
    if (!records) return;
    const from = Math.max(0, this.place.record - records.start.record);
    const to = Math.min(records.records, upToRecord - records.start.record);
    if (from >= to) return;
    const part = records.slice(from, to);
    this.ready.push(part);
    this.place = part.end;
  }

  private passMissing(end: Place, file?: string): void {
    if (end.record <= this.place.record) return;
    this.ready.push({ kind: "missing", file, start: this.place, end });
    this.place = end;
  }

  /** The last segment counts as holding the record at its end, since it may grow. */
  private isNext(segment: Segment): boolean {
    // A gap just before the record may be stored at the end of the segment before it.
    const reach = endOf(segment).record + Math.min(1, segment.gaps.length);
    return segment.id >= this.nextId && (reach > this.place.record || segment === this.recording.allSegments.at(-1));
  }

  private firstSegment(isReached: (segment: Segment) => boolean): Segment | undefined {
    const segments = this.recording.allSegments;
    return segments[countWhile(segments, (segment) => !isReached(segment))];
  }

  private badIndex(segment: Segment): DamageError {
    const index = this.recording.layout.index(segment);
    return new DamageError(`the index of ${segment.file} is missing or damaged (${index}): run takeup verify`);
  }
}

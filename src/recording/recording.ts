import { resolve } from "node:path";
import type { StreamInfo } from "../formats/stream-info.js";
import { type Instant, msOf } from "../formats/time.js";
import { type Disk, isMissing, systemDisk } from "../system/disk.js";
import { PermanentError } from "../system/errors.js";
import type { Catalog, SegmentTally } from "./catalog.js";
import { CatalogReader } from "./catalog-lines.js";
import { withFile } from "./disk-io.js";
import type { StoredGap } from "./gaps.js";
import { idOfIndex, Layout } from "./layout.js";
import { RecordingReader } from "./recording-reader.js";
import { endOf, type SealedSegment, type SegmentState } from "./segment.js";
import { SegmentReader, type Target } from "./segment-reader.js";
import type { Place } from "./stored-records.js";
import { peekUnsealed } from "./unsealed.js";

export type { StoredGap } from "./gaps.js";
export type { RecordedItem, RecordingReader } from "./recording-reader.js";
export type { Place, StoredRecords } from "./stored-records.js";

/** `bytes` is the file's size. `path` starts at the recording's folder, or at `root` if it was spilled. */
export interface Segment extends Omit<SealedSegment, "sealedMs" | "modifiedMs"> {
  /** `gone`: another program took the file. `lost`: it vanished before it was sealed, which is stored as a gap. */
  state: "sealed" | "open" | "gone" | "lost";
  /** The absolute path it has now, so with `.part` while it is open. */
  file: string;
}

/** Reads the catalog. It takes no lock and changes nothing, so the recording may be live or read-only. */
export async function openRecording(dir: string, disk: Disk = systemDisk): Promise<Recording> {
  const recording = new Recording(resolve(dir), disk);
  await recording.refresh();
  return recording;
}

export class Recording {
  readonly layout: Layout;
  /** Oldest first, with the lost ones. Those that retention deleted are not listed. */
  allSegments: Segment[] = [];
  /** The facts of its first readable record. Undefined while it has none. Each read has its own. */
  info: StreamInfo | undefined;
  protected readonly lines: CatalogReader;
  /** So many of `allSegments` are in the catalog. The rest are known only by their indexes. */
  protected cataloged = 0;

  constructor(
    readonly dir: string,
    readonly disk: Disk,
  ) {
    this.layout = new Layout(dir, () => this.lines.header?.id ?? "");
    this.lines = new CatalogReader(disk, this.layout.catalog);
  }

  /** Oldest first. Call `findGone` first to see each file that another program took. */
  get segments(): Segment[] {
    return this.allSegments.filter(({ state }) => state !== "lost");
  }

  /** In order. A long series within one segment, and the gaps of unlisted segments, are summed up by reason. */
  get gaps(): StoredGap[] {
    const { earlierGaps } = this.lines.catalog.summary;
    return [...earlierGaps, ...this.allSegments.flatMap(({ gaps }) => gaps), ...this.trailingGaps];
  }

  /** The gaps after the last record. A reader meets them only once a record follows. */
  get trailingGaps(): StoredGap[] {
    return this.lines.catalog.summary.trailingGaps.filter(({ record }) => record >= this.end.record);
  }

  /** The start of the oldest listed segment. Past 0 once retention has deleted some. */
  get start(): Place {
    const [first] = this.allSegments;
    return first ? { offset: first.offset, record: first.firstRecord } : this.end;
  }

  get end(): Place {
    const last = this.allSegments.at(-1);
    const { offset, record } = this.lines.catalog.summary.next;
    return last && endOf(last).record > record ? endOf(last) : { offset, record };
  }

  /** Payload of the listed segments, of those that takeup deleted, and of gone ones that are no longer listed. */
  get totals(): Record<"listed" | "deleted" | "unlistedGone", SegmentTally> {
    const listed = { segments: 0, records: 0, bytes: 0 };
    for (const { records, payloadBytes } of this.segments) {
      listed.segments++;
      listed.records += records;
      listed.bytes += payloadBytes;
    }
    const { deleted, gone } = this.lines.catalog.summary;
    return { listed, deleted, unlistedGone: gone };
  }

  get damagedCatalogLines(): number[] {
    return this.lines.damagedLines;
  }

  /** Catches up with a live writer. It reads only what was added. */
  async refresh(): Promise<void> {
    if (await this.readCatalog()) this.listCataloged();
    await this.listRest();
  }

  /**
   * Sees to it that the first segment that `isReached` holds for is listed, and the one before it. Here all are.
   * `distance` says how far a segment ends past what is sought, in any unit, and helps to guess where that is.
   */
  async listAround(_isReached: (segment: Segment) => boolean, _distance?: (segment: Segment) => number) {}

  /** Looks for every sealed file and marks the missing ones as gone. One that the writer has noticed stays so. */
  async findGone(): Promise<void> {
    const closed = this.allSegments.filter(({ id, state }) => state !== "open" && !this.lines.catalog.absent.has(id));
    const look = async (segment: Segment) => {
      segment.state = (await this.disk.stat(segment.file)) ? "sealed" : "gone";
    };
    for (let at = 0; at < closed.length; at += 256) await Promise.all(closed.slice(at, at + 256).map(look));
  }

  /** The record boundary at or before a payload offset, within `start` and `end`. */
  locateByte(offset: number): Promise<Place> {
    return this.locate({ offset }, (segment) => endOf(segment).offset - offset);
  }

  locateRecord(record: number): Promise<Place> {
    return this.locate({ record }, (segment) => endOf(segment).record - record);
  }

  /** The place before the first record whose time is at least `time`, or else the end. */
  locateTime(time: Instant): Promise<Place> {
    const ms = Math.floor(msOf(time));
    return this.locate({ time }, (segment) => segment.latestMs + 1 - ms);
  }

  /** Reads from a place that `locate…` or an earlier read gave. Close it when done. */
  reader(from: Place = this.start): RecordingReader {
    return new RecordingReader(this, from);
  }

  private async locate(target: Target, distance: (segment: Segment) => number): Promise<Place> {
    for (let passedId = -1; ; ) {
      const isNext = (segment: Segment) => segment.id > passedId && distance(segment) > 0;
      await this.listAround(isNext, distance);
      const segment = this.allSegments.find(isNext);
      if (!segment) return this.end;
      passedId = segment.id;
      const reader = await SegmentReader.open(this, segment);
      if (!reader) return { offset: segment.offset, record: segment.firstRecord };
      const place = await reader.locate(target).finally(() => reader.close());
      if (place) return place;
    }
  }

  private async readCatalog(): Promise<boolean> {
    try {
      return await withFile(this.disk, this.layout.catalog, "read", (fd) => this.lines.read(fd));
    } catch (error) {
      if (!isMissing(error)) throw error;
      // A writer that has not stored anything yet, perhaps for lack of space.
      if (await this.disk.stat(this.layout.books)) return false;
      const cause = (await this.disk.stat(this.dir)) ? "it has no .takeup folder" : "there is no such folder";
      throw new NoRecordingError(`${this.dir} is not a recording: ${cause}`);
    }
  }

  protected listCataloged(segments = this.segmentsOf(this.lines.catalog)): void {
    this.allSegments = segments;
    this.cataloged = segments.length;
  }

  protected segmentsOf({ present, absent }: Catalog): Segment[] {
    return [
      ...[...absent.values()].map(({ segment, lost }) => this.listed(segment, lost ? "lost" : "gone")),
      ...[...present.values()].map((segment) => this.listed(segment, "sealed")),
    ].sort((a, b) => a.id - b.id);
  }

  protected async listRest(): Promise<void> {
    this.allSegments.splice(this.cataloged, Infinity, ...(await this.listUncataloged()));
    this.info ??= await this.firstInfo();
  }

  private listed(segment: SealedSegment, state: Segment["state"]): Segment {
    return { ...segment, state, file: this.layout.sealed(segment) };
  }

  /** Newest first: a segment that is seen before its successor may not be full yet, and would leave a hole. */
  private async listUncataloged(): Promise<Segment[]> {
    const found: Segment[] = [];
    for (let id = await this.lastId(); id >= this.lines.catalog.summary.next.id; id--) {
      const segment = await this.peek(id);
      if (segment && segment.records > 0) found.push(segment);
    }
    return found.reverse();
  }

  /** It reads no index, so that it catches up with a writer that rotates as fast as it can. */
  private async lastId(): Promise<number> {
    const exists = async (id: number) =>
      (await Promise.all(this.indexPaths(id).map((path) => this.disk.stat(path)))).some(Boolean);
    let id = Math.max(this.lines.catalog.summary.next.id - 1, await this.lastSpilledId());
    while (await exists(id + 1)) id++;
    return id;
  }

  private indexPaths(id: number): string[] {
    return [undefined, ...this.lines.catalog.summary.spillRoots].map((root) => this.layout.index({ id, root }));
  }

  /** While its own disk is full, a catalog can fall far behind the spilled segments, of which some may be deleted. */
  private async lastSpilledId(): Promise<number> {
    let last = -1;
    for (const root of this.lines.catalog.summary.spillRoots) {
      for (const name of await this.disk.list(this.layout.indexFolder(root)))
        last = Math.max(last, idOfIndex(name) ?? -1);
    }
    return last;
  }

  protected async peek(id: number): Promise<Segment | undefined> {
    for (const path of this.indexPaths(id)) {
      const found = await peekUnsealed(this.disk, this.layout, path);
      if (!found) continue;
      const isRenamed = found.sealed && (found.state.inPlace || !(await this.disk.stat(this.layout.open(found.state))));
      return found.sealed && isRenamed ? this.listed(found.sealed, "sealed") : this.listedOpen(found.state);
    }
    return undefined;
  }

  private listedOpen(state: SegmentState): Segment {
    return { ...state, state: "open", bytes: state.headerBytes + state.bodyBytes, file: this.layout.open(state) };
  }

  private async firstInfo(): Promise<StreamInfo | undefined> {
    for (const segment of this.allSegments.filter(({ state }) => state === "sealed" || state === "open")) {
      const reader = await SegmentReader.open(this, segment);
      await reader?.close();
      if (reader) return reader.info;
    }
    return undefined;
  }
}

export class NoRecordingError extends PermanentError {}

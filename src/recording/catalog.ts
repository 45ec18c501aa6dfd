// The catalog's entries, and the state that they add up to. No I/O.
import { addGap, type StoredGap } from "./gaps.js";
import { endOf, type Resume, type SealedSegment } from "./segment.js";

/** Segments whose files are no longer there stay listed until there are more than this. */
const LISTED_ABSENT = 1000;

export interface SegmentTally {
  segments: number;
  records: number;
  bytes: number;
}

/** All that is known besides the listed segments. */
export interface Summary {
  /** Where the next segment starts. `index` is absent in a new recording. */
  next: { id: number; index?: number; offset: number; record: number };
  /** The time of the last record. */
  end?: string;
  /** That of the last segment, and the id since which it has never fallen from one segment to the next. */
  rising?: { latestMs: number; since: number };
  resume?: Resume;
  /** Gaps after the last record. The next segment takes them over. */
  trailingGaps: StoredGap[];
  /** The gaps of segments that are no longer listed, summed up by reason. */
  earlierGaps: StoredGap[];
  /** By retention or eviction. */
  deleted: SegmentTally;
  /** Taken by another program, and no longer listed. */
  gone: SegmentTally;
  spillRoots: string[];
  /** The sum of the clock's jumps, which do not count toward a segment's age. */
  clockShiftMs: number;
  /** The run that last overwrote, and its first segment. */
  run?: { id: string; firstSegment: number };
}

export type Entry =
  /** With `firstId`, of the oldest listed segment, it is a signpost: a seek need not read what stands before it. */
  | { type: "summary"; summary: Summary; firstId?: number }
  /** `lost`: its file vanished before it was sealed. */
  | { type: "sealed" | "lost"; segment: SealedSegment; resume?: Resume }
  | { type: "gaps"; gaps: StoredGap[]; resume?: Resume }
  | { type: "reopened" | "hooked" | "deleting" | "deleted" | "gone"; id: number }
  /** Forgets the segments that are gone or lost. */
  | { type: "cleared" }
  | { type: "run"; id: string; firstSegment: number }
  | { type: "spill"; root: string }
  | { type: "clock"; shiftMs: number };

export function emptySummary(): Summary {
  const none = () => ({ segments: 0, records: 0, bytes: 0 });
  const next = { id: 0, offset: 0, record: 0 };
  return { next, trailingGaps: [], earlierGaps: [], deleted: none(), gone: none(), spillRoots: [], clockShiftMs: 0 };
}

export class Catalog {
  summary = emptySummary();
  /** By id, oldest first. */
  readonly present = new Map<number, SealedSegment>();
  readonly absent = new Map<number, { segment: SealedSegment; lost: boolean }>();
  /** Given up, though their files may still be there. */
  readonly deleting = new Map<number, SealedSegment>();
  /** The size of the present segments' files. */
  presentBytes = 0;
  /** Of every listed segment. */
  private readonly paths = new Set<string>();
  /** No listed segment is older. */
  private firstId = Infinity;

  hasPath(path: string): boolean {
    return this.paths.has(path);
  }

  apply(entry: Entry): void {
    const { summary } = this;
    switch (entry.type) {
      case "summary":
        this.summary = entry.summary;
        return;
      case "sealed":
      case "lost":
        this.add(entry.segment, entry.type === "lost", entry.resume);
        return;
      case "gaps":
        summary.trailingGaps = entry.gaps;
        summary.resume = entry.resume ?? summary.resume;
        return;
      case "cleared":
        for (const { segment } of this.absent.values()) this.paths.delete(segment.path);
        this.absent.clear();
        return;
      case "spill":
        if (!summary.spillRoots.includes(entry.root)) summary.spillRoots.push(entry.root);
        return;
      case "run":
        summary.run = { id: entry.id, firstSegment: entry.firstSegment };
        return;
      case "clock":
        summary.clockShiftMs = entry.shiftMs;
        return;
      case "hooked": {
        const segment = this.present.get(entry.id) ?? this.absent.get(entry.id)?.segment;
        if (segment) segment.hookDue = undefined;
        return;
      }
      case "deleted": {
        const segment = this.deleting.get(entry.id);
        if (segment) this.unlist(segment, summary.deleted);
        this.deleting.delete(entry.id);
        return;
      }
      default:
        this.take(entry.id, entry.type);
    }
  }

  /** The fewest entries that give this state again. */
  entries(): Entry[] {
    const sealed = (segment: SealedSegment): Entry => ({ type: "sealed", segment });
    return [
      ...[...this.absent.values()].flatMap(({ segment, lost }): Entry[] =>
        lost ? [{ type: "lost", segment }] : [sealed(segment), { type: "gone", id: segment.id }],
      ),
      ...[...this.deleting.values()].flatMap((segment): Entry[] => [
        sealed(segment),
        { type: "deleting", id: segment.id },
      ]),
      ...[...this.present.values()].sort((a, b) => a.id - b.id).map(sealed),
      this.signpost(),
    ];
  }

  /** An entry that changes nothing. */
  signpost(): Entry {
    const isListed = (id: number) => this.present.has(id) || this.absent.has(id);
    const isEmpty = this.present.size + this.absent.size === 0;
    while (!isEmpty && !isListed(this.firstId)) this.firstId++;
    return { type: "summary", summary: structuredClone(this.summary), firstId: isEmpty ? undefined : this.firstId };
  }

  get entryCount(): number {
    return this.present.size + 2 * (this.absent.size + this.deleting.size) + 1;
  }

  private add(segment: SealedSegment, lost: boolean, resume: Resume | undefined): void {
    const { summary } = this;
    this.paths.add(segment.path);
    this.firstId = Math.min(this.firstId, segment.id);
    if (lost) this.listAbsent(segment, true);
    else {
      this.presentBytes += bytesOnDisk(segment) - bytesOnDisk(this.present.get(segment.id));
      this.present.set(segment.id, segment);
    }
    if (segment.id < summary.next.id) return;
    summary.next = { id: segment.id + 1, index: segment.index + 1, ...endOf(segment) };
    summary.end = segment.end;
    const [{ rising }, { id, latestMs }] = [summary, segment];
    summary.rising = { latestMs, since: rising && rising.latestMs <= latestMs ? rising.since : id };
    summary.trailingGaps = summary.trailingGaps.filter(({ record }) => record >= summary.next.record);
    if (summary.trailingGaps.length === 0) summary.resume = resume ?? summary.resume;
  }

  private take(id: number, why: "reopened" | "deleting" | "gone"): void {
    const segment = this.present.get(id);
    if (!segment) return;
    this.present.delete(id);
    this.presentBytes -= bytesOnDisk(segment);
    if (why === "gone") this.listAbsent(segment, false);
    else if (why === "deleting") this.deleting.set(id, segment);
    else this.summary.next = { id, index: segment.index, offset: segment.offset, record: segment.firstRecord };
  }

  private listAbsent(segment: SealedSegment, lost: boolean): void {
    this.absent.set(segment.id, { segment, lost });
    if (this.absent.size <= LISTED_ABSENT) return;
    const [oldest] = this.absent.values();
    if (!oldest) return;
    this.absent.delete(oldest.segment.id);
    this.unlist(oldest.segment, oldest.lost ? undefined : this.summary.gone);
  }

  private unlist(segment: SealedSegment, tally: SegmentTally | undefined): void {
    this.paths.delete(segment.path);
    for (const gap of segment.gaps) addGap(this.summary.earlierGaps, gap, 0);
    if (!tally) return;
    tally.segments++;
    tally.records += segment.records;
    tally.bytes += segment.payloadBytes;
  }
}

export function bytesOnDisk(segment: SealedSegment | undefined): number {
  return (segment?.bytes ?? 0) + (segment?.sidecar?.bytes ?? 0);
}

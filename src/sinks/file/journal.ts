import type { Gap } from "../../formats/records.js";
import type { FormatName, SegmentFacts, Stretch } from "../../formats/segment-format.js";
import { segmentFormat } from "../../formats/segment-formats.js";
import { formatInstant, instantOf } from "../../formats/time.js";
import { addGap, type StoredGap } from "../../recording/gaps.js";
import type { Addition } from "../../recording/open-segment.js";
import { endOf, type Resume, type SegmentState } from "../../recording/segment.js";
import type { Place } from "../../recording/stored-records.js";
import type { Batch, GapItem } from "../../stream/stream.js";
import { type Piece, timeAt } from "./backlog.js";
import type { SinkParts } from "./sink-parts.js";
import type { Shot, Trigger } from "./trigger.js";

/** What a file sink stores with each commit, for the sink that takes over from it. */
export interface Saved {
  dir: string;
  /** Segments from this one on were written by this run. Absent while `overwrite` may still replace what is there. */
  firstOwnId?: number;
  /** Gaps that may not have reached the disk, and the recording's record count when they came. */
  loose?: { record: number; gaps: StoredGap[]; resume: Resume };
  shots?: Shot[];
}

/** Keeps the sink's place in the ring and in the recording, and the gaps that no segment holds yet. */
export class Journal {
  /** The end of the recording, open segment included. */
  end: Place = { offset: 0, record: 0 };
  resume: Resume;
  /** They go into the next segment's first block. Until then the catalog and each commit hold them. */
  loose: StoredGap[] = [];
  firstOwnId: number | undefined;

  constructor(
    private readonly parts: SinkParts,
    private readonly trigger: Trigger | undefined,
  ) {
    const { stream, cursor } = parts.context;
    this.resume = { stream: stream.id, position: cursor.committed, missingBytes: 0 };
  }

  addLoose(gap: Gap): void {
    addGap(this.loose, { ...gap, ...this.end });
  }

  /** For a gap that comes while no segment is open. Commit afterwards. */
  passGap(piece: GapItem & { isOwn?: boolean }): void {
    this.addLoose(piece.gap);
    this.resume = afterGap(this.resume, piece);
    if (piece.isOwn) this.parts.context.cursor.discard(piece.gap);
  }

  /** Puts the loose gaps in the catalog, which the caller then saves. */
  noteLoose(): void {
    if (this.loose.length > 0) this.parts.store.add({ type: "gaps", gaps: [...this.loose], resume: this.resume });
  }

  /** The block that would store these pieces. Nothing changes until `wrote`. */
  describe(state: SegmentState, pieces: Piece[]): Addition {
    const addition: Addition = { batches: [], gaps: [...this.loose], stretches: [], resume: this.resume };
    const listsStretches = segmentFormat(state.format).sidecar !== undefined;
    let { offset, record } = endOf(state);
    let isBroken = state.endsIn === "gap" || this.loose.some(({ filled }) => !filled);
    for (const piece of pieces) {
      if (piece.kind === "gap") {
        addition.gaps.push({ ...piece.gap, offset, record });
        addition.resume = afterGap(addition.resume, piece);
        isBroken ||= !piece.gap.filled;
        continue;
      }
      if (isBroken && listsStretches && record > state.firstRecord) {
        addition.stretches.push(stretchAt(addition.resume, piece, offset - state.offset));
      }
      isBroken = false;
      addition.batches.push(piece);
      const streamStart = streamStartAt(addition.resume, piece, state.format, state.facts?.header);
      addition.resume = { ...addition.resume, streamStart, position: piece.end };
      offset += piece.data.length;
      record += piece.records;
    }
    return addition;
  }

  wrote(state: SegmentState, { resume }: Addition): void {
    this.firstOwnId ??= state.id;
    this.end = endOf(state);
    this.resume = resume;
    this.loose = [];
    this.commit();
  }

  commit(): void {
    const { resume, loose: gaps, firstOwnId } = this;
    const loose = gaps.length > 0 ? { record: this.end.record, gaps, resume } : undefined;
    const saved: Saved = { dir: this.parts.settings.dir, firstOwnId, loose, shots: this.trigger?.shots };
    this.parts.context.cursor.commit(resume.position, saved);
  }
}

export function stretchAt({ missingBytes }: Resume, batch: Batch, segmentByte: number): Stretch {
  return { segmentByte, streamByte: batch.start.bytes + missingBytes, time: timeAt(batch, 0) };
}

export function streamStartAt(
  { streamStart, missingBytes }: Resume,
  batch: Batch,
  format: FormatName,
  header: SegmentFacts["header"] = { keys: {} },
): string {
  if (streamStart !== undefined) return streamStart;
  const bytesPerSecond = segmentFormat(format).bytesPerSecond?.(batch.info, header) ?? batch.info.bytesPerSecond;
  const nanos = bytesPerSecond ? Math.round(((batch.start.bytes + missingBytes) * 1e9) / bytesPerSecond) : 0;
  const start = instantOf(batch.secondsAt(0), batch.nanosAt(0)) - BigInt(nanos);
  return formatInstant(start > 0n ? start : 0n);
}

function afterGap(resume: Resume, { gap, start, end }: GapItem): Resume {
  if (gap.filled) return { ...resume, position: end };
  // After a loss of unknown size the count no longer gives the time, so the next record's own time does.
  if (gap.bytes === null) return { ...resume, position: end, streamStart: undefined };
  const neverInRing = Math.max(0, gap.bytes - (end.bytes - start.bytes));
  return { ...resume, position: end, missingBytes: resume.missingBytes + neverInRing };
}

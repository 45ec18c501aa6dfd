import type { Gap } from "../formats/records.js";
import { mergeGaps } from "../stream/books.js";

/** A gap and its place: the payload bytes and the records that the recording held before it. */
export interface StoredGap extends Gap {
  offset: number;
  record: number;
  /** Set if it sums up several gaps of one reason. Its place is that of the first. */
  count?: number;
}

/** The reason for records that a power cut took from between two segments. Offsets and record numbers skip them. */
export const UNSYNCED = "unsynced";

/** A list names this many gaps one by one. A segment's index still has the place of each. */
const LISTED_GAPS = 1000;

/** Adds a gap to a list that stays bounded: gaps of one kind are summed up at one place, or once the list is long. */
export function addGap(list: StoredGap[], gap: StoredGap, listed = LISTED_GAPS): void {
  for (let at = list.length - 1; at >= 0; at--) {
    const earlier = list[at];
    if (!earlier || (earlier.record !== gap.record && list.length < listed)) break;
    if (!isSameKind(earlier, gap)) continue;
    list[at] = { ...earlier, ...mergeGaps(earlier, gap), count: (earlier.count ?? 1) + (gap.count ?? 1) };
    return;
  }
  list.push(gap);
}

/** A known count is never added to an unknown one, which would lose it. */
function isSameKind(a: Gap, b: Gap): boolean {
  return (
    a.reason === b.reason &&
    !a.skipped === !b.skipped &&
    !a.filled === !b.filled &&
    (a.records === null) === (b.records === null) &&
    (a.bytes === null) === (b.bytes === null)
  );
}

/** Notes that no writer was running. Several starts with no record between them make one such gap. */
export function withDowntime(list: StoredGap[], span: Pick<StoredGap, "start" | "end" | "offset" | "record">) {
  const earlier = list.find(({ reason }) => reason === "downtime");
  const gap: StoredGap = earlier ?? { reason: "downtime", records: null, bytes: null, ...span };
  gap.end = span.end;
  if (!earlier) list.push(gap);
  return gap;
}

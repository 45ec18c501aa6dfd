import type { Recording } from "../../recording/recording.js";
import type { Span, Timeline } from "../page-data.js";

type SegmentSpan = Timeline["segments"][number];
type GapSpan = Timeline["gaps"][number];

type Spans = Pick<Timeline, "segments" | "gaps">;

/** One span for each segment, and for each loss since the oldest of them. */
export function recordingSpans(recording: Pick<Recording, "allSegments" | "gaps" | "start">): Spans {
  const { allSegments } = recording;
  const segments = allSegments.flatMap(({ state, start, end, bytes }) =>
    state === "lost" ? [] : { from: Date.parse(start), until: Date.parse(end), count: 1, bytes, state },
  );
  const oldest = recording.start.record;
  let holder = 0;
  const gaps = recording.gaps.flatMap(({ start, end, record, skipped, count = 1, records, reason }) => {
    // A gap without times of its own is shown at the end of the segment that it is in.
    while ((allSegments[holder + 1]?.firstRecord ?? record) < record) holder++;
    const from = start ?? end ?? allSegments[holder]?.end;
    if (skipped || record < oldest || from === undefined) return [];
    return { from: Date.parse(from), until: Date.parse(end ?? from), count, records: records ?? 0, reasons: [reason] };
  });
  return { segments, gaps };
}

/** Merges the segments, and the gaps, that start within one of that many equal cells of the recording's time. */
export function timelineOf({ segments, gaps }: Spans, cells: number): Timeline {
  const whole = { from: Number.POSITIVE_INFINITY, until: Number.NEGATIVE_INFINITY };
  for (const span of [...segments, ...gaps]) widen(whole, span);
  if (whole.from > whole.until) Object.assign(whole, { from: 0, until: 0 });
  const cellOf = ({ from }: Span) => Math.floor((cells * (from - whole.from)) / (whole.until - whole.from + 1));
  const present = segments.filter(({ state }) => state !== "gone");
  return {
    ...whole,
    segmentCount: present.length,
    gapCount: gaps.reduce((sum, { count }) => sum + count, 0),
    bytes: present.reduce((sum, { bytes }) => sum + bytes, 0),
    segments: merged(segments, (span) => `${cellOf(span)} ${span.state}`, addSegment),
    gaps: merged(gaps, cellOf, addGap),
  };
}

function merged<Part extends Span & { count: number }>(
  parts: Part[],
  keyOf: (part: Part) => string | number,
  add: (group: Part, part: Part) => void,
): Part[] {
  const groups = new Map<string | number, Part>();
  for (const part of parts) {
    const key = keyOf(part);
    const group = groups.get(key);
    if (!group) groups.set(key, { ...part });
    else {
      widen(group, part);
      group.count += part.count;
      add(group, part);
    }
  }
  return [...groups.values()];
}

function addSegment(group: SegmentSpan, { bytes }: SegmentSpan): void {
  group.bytes += bytes;
}

function addGap(group: GapSpan, { records, reasons }: GapSpan): void {
  group.records += records;
  group.reasons = [...new Set([...group.reasons, ...reasons])];
}

/** Times can run backwards within a segment, when the clock is set. */
function widen(span: Span, { from, until }: Span): void {
  span.from = Math.min(span.from, from, until);
  span.until = Math.max(span.until, from, until);
}

import { humanCount } from "../../formats/human.js";
import type { Gap } from "../../formats/records.js";
import { formatInstant, instantFromMs } from "../../formats/time.js";
import { withDowntime } from "../../recording/gaps.js";
import type { Recovery } from "../../recording/recover.js";
import { endOf, type Resume } from "../../recording/segment.js";
import { summedSourceGaps } from "../../stream/books.js";
import { comparePositions, type Position } from "../../stream/stream.js";
import type { Journal, Saved } from "./journal.js";
import type { SinkParts } from "./sink-parts.js";

/** Gaps that a cursor books only when it commits past them. */
const CURSOR_GAPS = ["overrun", "paused"];

/** Finds where a recovered recording and the ring meet. The disk is the truth, since it is written before a commit. */
export function takeOver(parts: SinkParts, journal: Journal, recovery: Recovery): void {
  const { stream, cursor, clock, report } = parts.context;
  const { summary } = parts.store.catalog;
  const saved = cursor.saved as Saved | undefined;
  const own = saved?.dir === parts.settings.dir ? saved : undefined;
  const open = recovery.open?.state;
  const end = open ? endOf(open) : { offset: summary.next.offset, record: summary.next.record };
  journal.end = end;

  const trailing = summary.trailingGaps.filter(({ record }) => record >= end.record);
  const traces = [
    { resume: summary.resume, gaps: trailing },
    { resume: open?.resume, gaps: [] },
    // The journal already has gaps if records were dropped while a full disk held up the recovery.
    own?.loose?.record === end.record || journal.loose.length > 0 ? own?.loose : undefined,
  ].flatMap((trace) => (trace?.resume?.stream === stream.id ? [{ ...trace, resume: trace.resume }] : []));
  const latest = traces.sort((a, b) => comparePositions(a.resume.position, b.resume.position)).at(-1);
  journal.loose = (latest?.gaps ?? trailing).map((gap) => ({ ...gap, ...end }));
  // Only the sink of a new run, with nothing of that run on disk, may overwrite what is there.
  const { run } = summary;
  if (run && run.id === parts.context.runId) journal.firstOwnId = run.firstSegment;
  else if (own) journal.firstOwnId = own.firstOwnId;
  else if (saved || latest) journal.firstOwnId = 0;
  if (!latest && isReplaced(parts, journal)) journal.loose = [];

  if (latest) {
    meet(parts, journal, latest.resume, own !== undefined, recovery.lastGaps);
  } else if (summary.next.id > 0 && (recovery.wasInterrupted || !stream.waits) && !isReplaced(parts, journal)) {
    const start = summary.end ?? null;
    const gap = withDowntime(journal.loose, { start, end: formatInstant(instantFromMs(clock.now())), ...end });
    const message = `nothing was recorded since ${gap.start ?? "the last run"}`;
    report("warn", "gap", { reason: gap.reason, records: null, bytes: null, start: gap.start, end: gap.end, message });
  }
  journal.noteLoose();
  journal.commit();
}

function isReplaced({ settings }: SinkParts, journal: Journal): boolean {
  return settings.mode === "overwrite" && journal.firstOwnId === undefined;
}

function meet(parts: SinkParts, journal: Journal, resume: Resume, isSuccessor: boolean, lastGaps: Gap[]): void {
  const { cursor, report } = parts.context;
  const ahead = comparePositions(resume.position, cursor.committed);
  journal.resume = ahead >= 0 ? resume : { ...resume, position: cursor.committed };
  if (ahead > 0) {
    cursor.seek(resume.position);
    for (const { reason, records, bytes, start, end, skipped } of lastGaps) {
      if (CURSOR_GAPS.includes(reason)) cursor.discard({ reason, records, bytes, start, end, skipped });
    }
  } else if (cursor.committed.records > resume.position.records) {
    const lost = cursor.committed.lost - resume.position.lost;
    if (isSuccessor && lost > 0) journal.addLoose(summedSourceGaps(lost, null));
    const gap = holeBetween(resume.position, cursor.committed, isSuccessor);
    journal.addLoose({ ...gap, start: parts.store.catalog.summary.end ?? null });
    const message = `${humanCount(gap.records ?? 0, "record")} passed while no sink was writing to this folder`;
    report("info", "recording.resumed", { records: gap.records, bytes: gap.bytes, message });
  }
}

/** A sink that failed had them booked as lost. One that was out of the recipe never asked for them. */
function holeBetween(from: Position, to: Position, isSuccessor: boolean): Gap {
  const size = { records: to.records - from.records, bytes: to.bytes - from.bytes, start: null, end: null };
  return isSuccessor ? { reason: "failed", ...size } : { reason: "removed", ...size, skipped: true };
}

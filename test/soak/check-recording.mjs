// Checks one recording: its files, and that its records and gaps add up to what was sent.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { FOREIGN_FILES, ownFiles, readCatalog } from "./folders.mjs";
import { missingBetween, readRecords } from "./records.mjs";

/** These say what never reached the source's buffer. */
const SOURCE_REASONS = ["sequence", "kernel", "source"];

const counted = (gaps) => gaps.reduce((sum, { records }) => sum + (records ?? 0), 0);

/** `earlier` holds the results of the recordings that began before it. */
export function checkRecording(folder, dir, log, events, earlier) {
  const facts = log.recordings[dir];
  const faults = [];
  const fault = (text, number) =>
    faults.push({ text: `${dir}: ${text}`, ...(number !== undefined && { stream: facts.stream, number }) });
  const catalog = catalogOf(folder, dir, facts);
  const recording = { ...facts, ...catalog, folder, dir, log, fault };
  checkFolder(recording, events);
  checkBooks(recording);
  const { last, records } = checkRecords(recording, earlier.get(facts.follows)?.last);
  return { faults, last, records, segments: catalog.segments.length, gaps: catalog.gaps };
}

function catalogOf(folder, dir, { rescued }) {
  const byId = new Map(Object.values(rescued).map((segment) => [segment.id, segment]));
  let [trailing, deleted] = [[], 0];
  for (const entry of readCatalog(folder, dir)) {
    if (entry.type === "sealed") byId.set(entry.segment.id, entry.segment);
    if (entry.type === "gaps") trailing = entry.gaps;
    if (entry.type === "deleted") deleted++;
    if (entry.type === "summary") [trailing, deleted] = [entry.summary.trailingGaps, entry.summary.deleted.segments];
  }
  const segments = [...byId.values()].sort((a, b) => a.id - b.id);
  const end = segments.length > 0 ? segments.at(-1).firstRecord + segments.at(-1).records : 0;
  const gaps = [...segments.flatMap((segment) => segment.gaps), ...trailing.filter(({ record }) => record >= end)];
  return { segments, gaps, end, deleted };
}

function checkFolder({ folder, dir, segments, deleted, deletes, hooked, fault }, events) {
  const has = (place, name) => existsSync(join(folder, place, dir, name));
  for (const name of FOREIGN_FILES) {
    if (!has("", name) || readFileSync(join(folder, dir, name), "utf8") !== name) fault(`${name} was not left alone`);
  }
  const names = new Set(segments.map(({ path }) => path));
  for (const name of ownFiles(folder, dir)) if (!names.has(name)) fault(`${name} is not in the catalog`);
  const prefix = `${join(folder, dir)}/`;
  const told = (name) => events.filter(({ event, path }) => event === name && path.startsWith(prefix));
  const toldDeleted = new Set(told("segment.deleted").map(({ path }) => path));
  for (const { path } of told("segment.sealed")) {
    if (!names.has(path.slice(prefix.length)) && !toldDeleted.has(path)) fault(`${path} was sealed, and is forgotten`);
  }
  const existing = segments.filter(({ path }) => has("", path) || has("moved", path));
  const gone = (segments.at(-1)?.id ?? -1) + 1 - existing.length;
  if (gone !== (deletes ? deleted : 0)) fault(`${gone} sealed segments are gone, and ${deleted} are listed as deleted`);
  if (hooked) for (const { path } of segments) if (!has("vault", path)) fault(`on_sealed never ran for ${path}`);
}

/** The last summary must say what the last run left on disk. */
function checkBooks({ books, stream, segments, gaps, end, log, fault }) {
  const lastStart = gaps.findLastIndex(({ reason }) => reason === "downtime");
  const lacksEntries = segments.length !== (segments.at(-1)?.id ?? -1) + 1;
  if (!books || stream === "tape" || lacksEntries || (lastStart < 0 && log.runs > 1)) return;
  const start = gaps[lastStart]?.record ?? 0;
  if (books.written.records !== end - start)
    fault(`the summary has ${books.written.records} written, not ${end - start}`);
  // Gaps at the very place of a restart may be of either run.
  const own = gaps.filter(({ reason }) => !SOURCE_REASONS.includes(reason));
  const least = counted(own.filter(({ record }) => record > start));
  const most = counted(own.filter(({ record }) => record >= start));
  const booked = counted([books.skipped, ...Object.values(books.lost)]);
  if (booked < least || booked > most) fault(`the summary has ${booked} lost or skipped, and the gaps hold ${most}`);
}

function checkRecords(recording, predecessorsLast) {
  const { folder, dir, stream, segments, startsBy, reaches, log, fault } = recording;
  const ahead = recording.gaps.toReversed();
  let previous = predecessorsLast ?? (startsBy === 0 ? -1 : undefined);
  /** The place in the recording after `previous`. Records between two places were deleted before they were seen. */
  let [place, records] = [0, 0];
  function meet(number, at) {
    const gaps = [];
    while (ahead.at(-1)?.record <= at) gaps.push(ahead.pop());
    const first = number - counted(gaps);
    if (previous !== undefined) checkHole(recording, { previous, number, gaps, unseen: at - place });
    else if (first > startsBy && gaps.length === 0) fault(`it starts at ${first}, not by ${startsBy}`, first);
    [previous, place] = [number, at + 1];
  }
  for (const segment of segments) {
    const path = ["", "moved", "vault"].map((root) => join(folder, root, dir, segment.path)).find(existsSync);
    if (!path) continue;
    const { numbers, rest } = readRecords(stream, readFileSync(path));
    if (rest.length > 0) fault(`${segment.path} has bytes that are no record`, numbers.at(-1));
    if (numbers.length !== segment.records)
      fault(`${segment.path} has ${numbers.length} records, not ${segment.records}`);
    for (const [index, number] of numbers.entries()) meet(number, Math.max(place, segment.firstRecord + index));
    place = segment.firstRecord + segment.records;
    records += numbers.length;
  }
  if (stream === "tape") return { records };
  const isEndUnknown = previous === undefined || ahead.some((gap) => gap.records === null);
  // For the folder that follows it, a gap at its end is as good as records.
  const last = isEndUnknown ? undefined : previous + counted(ahead);
  previous ??= startsBy - 1;
  if (reaches === log.sent[stream] || previous + counted(ahead) + 1 < reaches) meet(reaches, recording.end);
  return { records, last };
}

/** Judges what lies between two neighbouring records. */
function checkHole({ dir, stream, losses, log, fault }, { previous, number, gaps, unseen }) {
  const missing = missingBetween(stream, previous, number) - unseen;
  if (missing === 0 && gaps.length === 0) return;
  const told = gaps.map(({ reason, records }) => `${reason} (${records ?? "uncounted"})`).join(", ") || "no gap";
  const wrong = (why) => fault(`${why}: ${missing} missing between ${previous} and ${number}, with ${told}`, previous);
  if (missing < 0) return fault(`record ${number} is repeated or out of order after ${previous}`, previous);
  const has = (reason) => gaps.some((gap) => gap.reason === reason);
  // With GRO, the kernel counts drops of bundles, whose sizes nobody knows.
  const uncounted = gaps.filter(({ records }) => records === null).map(({ reason }) => reason);
  const mayLackCount = (reason) => reason === "downtime" || (reason === "kernel" && log.usedGro[stream]);
  if (!uncounted.every(mayLackCount)) return wrong("no count");
  if (counted(gaps) > missing) return wrong("too many counted");
  if (stream === "tape") return missing > 0 ? wrong("a file source must lose nothing") : undefined;
  // The gaps of a segment that was deleted at once may not have been seen either.
  if (unseen > 0) return;

  // A sink's own gap counts what had arrived, and so may leave out what was never sent.
  const isOwn = gaps.some(({ reason }) => !SOURCE_REASONS.includes(reason));
  const withheld = log.withheld[stream].filter((one) => one > previous && one < number).length;
  const isNumbered = log.withheld[stream].length > 0 && number < log.sent[stream];
  const isOpen = has("downtime") || (uncounted.length > 0 && !isNumbered);
  if (!isOpen && counted(gaps) < missing - (isOwn ? withheld : 0)) return wrong("unaccounted");
  const mayLose = losses === "counted" || (losses === "at-stop" && has("downtime"));
  // Where a hole has one cause and the sink is healthy, no record may be missing outside that cause's time.
  const isStrict = losses === "none" && gaps.length === 1;
  const hole = { dir, stream, first: previous + 1, end: number, withheld, isStrict };
  for (const { reason, records } of gaps) {
    const isDue = reason === "sequence" ? records <= withheld : log.excuses.some((one) => excuses(one, reason, hole));
    if (!isDue && (!mayLose || reason === "downtime")) return wrong("a needless loss");
  }
}

function excuses(excuse, reason, { dir, stream, first, end, withheld, isStrict }) {
  if (excuse.reason !== reason || (excuse.dir ?? dir) !== dir) return false;
  const [from, to] = [(excuse.from?.[stream] ?? 0) - withheld, excuse.to[stream] + withheld];
  return isStrict ? first >= from && end <= to : first <= to && end >= from;
}

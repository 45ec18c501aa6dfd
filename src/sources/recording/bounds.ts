// Turns `start`, `end`, `offset` and `length` into places in a recording, by its catalog and indexes.
import { humanCount, humanDuration } from "../../formats/human.js";
import { type Amount, withoutSamples } from "../../formats/stream-info.js";
import { formatInstant, type Instant, instantFromMs, instantOf, msOf, parseInstant } from "../../formats/time.js";
import type { Moment, RangeSettings } from "../../recipe/settings.js";
import type { Place, Recording } from "../../recording/recording.js";
import { PermanentError } from "../../system/errors.js";
import { humanAmount } from "../window.js";

/** `start` and `end` choose a span of the recording. `offset` and `length` count from the start of that span. */
export interface RecordingRange extends RangeSettings {
  start?: Moment;
  end?: Moment;
}

/** A range ends at the first of these that it meets. Plain JSON. */
export interface Limits {
  offset?: number;
  record?: number;
  /** ISO 8601. */
  time?: string;
}

export interface Bounds {
  from: Place;
  until: Limits;
  /** The records that the recording had then. Each pass stops there, however it grows. Absent if it is followed. */
  knownRecords?: number;
}

export interface BoundsOptions {
  /** Waits for a live recording to grow. With it, a range may lie past the present end. */
  grow?: () => Promise<void>;
  /** The range starts and ends on multiples of this many bytes, or at the end of the recording. */
  alignBytes?: number;
}

const instantAt = (text: string | undefined): Instant => parseInstant(text ?? "") ?? 0n;

export async function findBounds(
  recording: Recording,
  range: RecordingRange,
  options: BoundsOptions = {},
): Promise<Bounds> {
  while (options.grow && recording.allSegments.length === 0) await options.grow();
  const [offset, length] = [countable(recording, range, "offset"), countable(recording, range, "length")];
  const { start, end } = spanOf(recording, range, options.grow !== undefined);
  const reach = async (locate: () => Promise<Place>) => {
    let place = await locate();
    for (; options.grow && place.record >= recording.end.record; place = await locate()) await options.grow();
    return place;
  };

  const base = range.start ? await reach(() => recording.locateTime(start)) : recording.start;
  const skipped = offset?.value ?? 0;
  const startOfRange = { offset: base.offset + skipped, record: base.record + skipped, time: later(start, skipped) };
  let from = base;
  if (offset && skipped > 0) {
    from = await reach(() => {
      if (offset.unit === "ms") return recording.locateTime(startOfRange.time);
      if (offset.unit === "records") return recording.locateRecord(startOfRange.record);
      return recording.locateByte(startOfRange.offset);
    });
    const spanEnd = end === undefined ? recording.end : await recording.locateTime(end);
    const pastEnd =
      offset.unit === "ms"
        ? from.record >= spanEnd.record && (end === undefined || startOfRange.time >= end)
        : offset.unit === "records"
          ? startOfRange.record > spanEnd.record
          : startOfRange.offset > spanEnd.offset;
    if (pastEnd && range.offset) {
      const span = range.start || range.end ? `. From "start" to "end" there are ${sizeBetween(base, spanEnd)}` : "";
      throw new PermanentError(
        `the offset ${humanAmount(range.offset)} is past the end: ${extentOf(recording)}${span}`,
      );
    }
  }
  const misaligned = from.offset % (options.alignBytes ?? 1);
  if (misaligned > 0) from = await recording.locateByte(from.offset - misaligned);

  const until: Limits = {};
  let endTime = end;
  if (length?.unit === "records") until.record = from.record + length.value;
  if (length?.unit === "bytes") {
    const byte = (offset?.unit === "bytes" ? startOfRange : from).offset + length.value;
    const reachesEnd = !options.grow && byte >= recording.end.offset;
    until.offset = reachesEnd ? byte : byte - (byte % (options.alignBytes ?? 1));
  }
  if (length?.unit === "ms") {
    const byTime = !offset || offset.unit === "ms";
    const time = later(byTime ? startOfRange.time : await timeAt(recording, from), length.value);
    if (endTime === undefined || time < endTime) endTime = time;
  }
  if (endTime !== undefined) until.time = formatInstant(endTime);
  return { from, until, knownRecords: options.grow ? undefined : recording.end.record };
}

/** The payload bytes within bounds, missing segments included. */
export async function bytesWithin(recording: Recording, { from, until }: Bounds): Promise<number> {
  const ends = [recording.end];
  if (until.offset !== undefined) ends.push(await recording.locateByte(until.offset));
  if (until.record !== undefined) ends.push(await recording.locateRecord(until.record));
  if (until.time !== undefined) ends.push(await recording.locateTime(instantAt(until.time)));
  return Math.max(0, Math.min(...ends.map(({ offset }) => offset)) - from.offset);
}

function later(time: Instant, ms: number): Instant {
  return time + instantFromMs(ms);
}

/** An amount in bytes, records or time. */
function countable({ dir, info }: Recording, range: RangeSettings, key: "offset" | "length"): Amount | undefined {
  const amount = range[key];
  if (!amount || !info) return amount?.unit === "samples" ? { unit: "bytes", value: amount.value } : amount;
  if (amount.unit === "ms" && info.clock === "none") throw noTimes(dir, `${key} is a duration`);
  try {
    return withoutSamples(amount, info, key);
  } catch (error) {
    throw new PermanentError((error as Error).message, { cause: error });
  }
}

export function noTimes(dir: string, need: string): PermanentError {
  return new PermanentError(
    `${need}, but ${dir} was recorded from a file with no times and no known rate: ` +
      'add "rate" (such as 8Mbit/s) or "samples" with a rate to the source',
  );
}

function spanOf(recording: Recording, range: RecordingRange, live: boolean): { start: Instant; end?: Instant } {
  const first = instantAt(recording.allSegments[0]?.start);
  const afterLast = instantAt(recording.allSegments.at(-1)?.end) + 1n;
  const timeOf = (moment: Moment) => ("at" in moment ? instantAt(moment.at) : afterLast - instantFromMs(moment.back));
  const [start, end] = [range.start && timeOf(range.start), range.end && timeOf(range.end)];
  const refuse = (problem: string) => new PermanentError(`${problem}: ${extentOf(recording)}`);
  const latestMs = recording.allSegments.reduce((latest, segment) => Math.max(latest, segment.latestMs), 0);
  // After a clock was set back, the last record is not the latest.
  const isTooLate =
    start !== undefined && start >= afterLast && (msOf(start) > latestMs || latestMs <= msOf(afterLast));
  if (range.start && isTooLate && !live) throw refuse(`the start, ${nameOf(range.start)}, is after the last record`);
  if (range.end && end !== undefined && end <= first) {
    throw refuse(`the end, ${nameOf(range.end)}, is not after the first record`);
  }
  if (range.start && range.end && start !== undefined && end !== undefined && end <= start) {
    throw refuse(`the end, ${nameOf(range.end)}, is not after the start, ${nameOf(range.start)}`);
  }
  return { start: start !== undefined && start > first ? start : first, end };
}

function nameOf(moment: Moment): string {
  return "at" in moment ? moment.at.replace(/\.?0*Z$/, "Z") : `${humanDuration(moment.back)} back`;
}

async function timeAt(recording: Recording, place: Place): Promise<Instant> {
  const reader = recording.reader(place);
  try {
    for (let item = await reader.next(); item; item = await reader.next()) {
      if (item.kind === "records") return instantOf(item.secondsAt(0), item.nanosAt(0));
    }
    return instantAt(recording.allSegments.at(-1)?.end);
  } finally {
    await reader.close();
  }
}

function sizeBetween(from: Place, to: Place): string {
  const bytes = humanAmount({ unit: "bytes", value: to.offset - from.offset });
  return `${bytes} in ${humanCount(to.record - from.record, "record")}`;
}

function extentOf({ dir, allSegments, start, end }: Recording): string {
  const [first, last] = [allSegments[0]?.start, allSegments.at(-1)?.end];
  if (!first || !last) return `${dir} holds no records`;
  const lasting = humanDuration(Math.max(0, msOf(instantAt(last) - instantAt(first))));
  return `${dir} holds ${sizeBetween(start, end)}, from ${first} to ${last} (${lasting})`;
}

import { humanCount } from "./human.js";
import type { Gap } from "./records.js";
import type { Meta, StreamInfo } from "./stream-info.js";
import { formatInstant, type Instant } from "./time.js";

export type Warn = (message: string) => void;

/** The seam through which parsers see a file. */
export interface FileBytes {
  readonly size: number;
  /** Shorter than asked only at the end of the file. */
  read(position: number, bytes: number): Promise<Buffer>;
}

export interface Extent {
  /** Its first byte in the file. */
  start: number;
  bytes: number;
}

/** A place inside a payload where data is missing, or where the header gives a new time. */
export interface LaterStretch {
  /** Payload bytes before it in this file. Above 0, and rising from one stretch to the next. */
  payloadByte: number;
  /** The time of its first sample. Known whenever the file's `start` and rate are. */
  time: Instant | undefined;
  /** What is missing just before it. */
  gap: Gap | undefined;
}

/** What a header says about the payload of a file. */
export interface PayloadLayout {
  /** Where the payload lies, in order. None is empty. */
  extents: Extent[];
  /** The length of all extents: whole samples only. */
  bytes: number;
  /** `samples`, `sampleBytes`, `cutBytes`, `bytesPerSecond`, `meta` and `origin` (with `skippedBytes` 0), if known. */
  info: Partial<StreamInfo>;
  /** The time of the first sample, if the header has one. */
  start: Instant | undefined;
  stretches: LaterStretch[];
  /** Where the payload starts and ends in a longer stream, in bytes, if the header counts that. */
  place?: { stream: string; from: number; to: number };
  /** Every key of the header, also those that hold for this file alone and so are not in `meta`. */
  fields?: Meta;
}

/** Start times in headers are rounded: a filterbank's to 0.6 µs, and many others to the microsecond. */
const TIME_SLACK_NANOS = 2000;

/** The year 2106, where the unsigned 32-bit seconds of record times end. */
const LAST_INSTANT = 2n ** 32n * 1_000_000_000n;

export function isRecordTime(time: Instant): boolean {
  return time >= 0n && time < LAST_INSTANT;
}

export function timeAfter(start: Instant, bytes: number, bytesPerSecond: number): Instant {
  // Whole seconds apart, since a double cannot hold months in nanoseconds.
  const seconds = Math.floor(bytes / bytesPerSecond);
  const nanos = ((bytes - seconds * bytesPerSecond) / bytesPerSecond) * 1e9;
  return start + BigInt(seconds) * 1_000_000_000n + BigInt(Math.round(nanos));
}

/** The whole samples that fit between two times, in bytes: 0 if the difference may be mere rounding. */
export function bytesBetween(from: Instant, to: Instant, { bytesPerSecond = 0, sampleBytes = 1 }: Partial<StreamInfo>) {
  const nanos = Number(to - from);
  if (Math.abs(nanos) < TIME_SLACK_NANOS) return 0;
  return Math.ceil(Math.round(((nanos / 1e9) * bytesPerSecond) / sampleBytes) * sampleBytes);
}

/** The least common multiple of two whole numbers. */
export function commonMultiple(a: number, b: number): number {
  let [divisor, rest] = [a, b];
  while (rest > 0) [divisor, rest] = [rest, divisor % rest];
  return (a / divisor) * b;
}

/** The fewest whole bytes that hold whole samples of this many bits. */
export function wholeBytes(sampleBits: number): number {
  return commonMultiple(sampleBits, 8) / 8;
}

/** The whole samples among `bytes` from `start` on. A partial one at the end is left out, with a warning. */
export function wholeSamples(start: number, bytes: number, unitBytes: number, warn: Warn) {
  const whole = bytes - (bytes % unitBytes);
  if (whole < bytes) {
    warn(
      `it is truncated inside a sample, so ${humanCount(bytes - whole, "byte")} at byte ${start + whole} cannot be used`,
    );
  }
  return { extents: whole > 0 ? [{ start, bytes: whole }] : [], bytes: whole };
}

/** The time just after the last sample, if it is known. */
export function endOf({ start, stretches, bytes, info }: PayloadLayout): Instant | undefined {
  const last = stretches.at(-1) ?? { payloadByte: 0, time: start };
  if (last.time === undefined || info.bytesPerSecond === undefined) return undefined;
  return timeAfter(last.time, bytes - last.payloadByte, info.bytesPerSecond);
}

/**
 * The gap between a stretch that ends at `end` and one that begins at `start`. `counted` is the missing bytes by
 * the header's own count, if it keeps one.
 */
export function gapAt(info: Partial<StreamInfo>, end?: Instant, start?: Instant, counted?: number): Gap | undefined {
  const timed = end === undefined || start === undefined ? 0 : bytesBetween(end, start, info);
  if ((counted ?? 0) <= 0 && timed <= 0) return undefined;
  // A count that stands still while the time jumps: the writer did not know how much it lost.
  const known = counted === undefined ? timed : counted;
  const bytes = known > 0 && Number.isSafeInteger(known) ? known : null;
  return {
    reason: "missing-samples",
    records: bytes === null ? null : Math.ceil(bytes / (info.cutBytes ?? 1)),
    bytes,
    start: end === undefined ? null : formatInstant(end),
    end: start === undefined ? null : formatInstant(start),
  };
}

/** What their headers show to be missing between two files of one stream. */
export function gapBetween(before: PayloadLayout, after: PayloadLayout): Gap | undefined {
  const counts = before.place && after.place?.stream === before.place.stream;
  const counted = counts ? (after.place?.from ?? 0) - (before.place?.to ?? 0) : undefined;
  return gapAt(after.info, endOf(before), after.start, counted);
}

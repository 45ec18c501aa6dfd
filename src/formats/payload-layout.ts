import type { Gap } from "./records.js";
import type { StreamInfo } from "./stream-info.js";
import { formatInstant, type Instant } from "./time.js";

export type Warn = (message: string) => void;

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
}

/** Start times in headers are rounded: a filterbank's to 0.6 µs, and many others to the microsecond. */
const TIME_SLACK_NANOS = 2000;

export function timeAfter(start: Instant, bytes: number, bytesPerSecond: number): Instant {
  // Whole seconds apart, since a double cannot hold months in nanoseconds.
  const seconds = Math.floor(bytes / bytesPerSecond);
  const nanos = ((bytes - seconds * bytesPerSecond) / bytesPerSecond) * 1e9;
  return start + BigInt(seconds) * 1_000_000_000n + BigInt(Math.round(nanos));
}

/** The time just after the last sample, if it is known. */
export function endOf({ start, stretches, bytes, info }: PayloadLayout): Instant | undefined {
  const last = stretches.at(-1) ?? { payloadByte: 0, time: start };
  if (last.time === undefined || info.bytesPerSecond === undefined) return undefined;
  return timeAfter(last.time, bytes - last.payloadByte, info.bytesPerSecond);
}

/** Samples that a header shows to be absent. */
export function missingSamples(bytes: number, info: Partial<StreamInfo>, start?: Instant, end?: Instant): Gap {
  return {
    reason: "missing-samples",
    records: Math.round(bytes / Math.max(1, info.cutBytes ?? 1)),
    bytes,
    start: start === undefined ? null : formatInstant(start),
    end: end === undefined ? null : formatInstant(end),
  };
}

/** What their headers show to be missing between two files of one stream. */
export function gapBetween(before: PayloadLayout, after: PayloadLayout): Gap | undefined {
  const end = endOf(before);
  if (before.place && after.place) {
    const bytes = before.place.stream === after.place.stream ? after.place.from - before.place.to : 0;
    if (bytes > 0) return missingSamples(bytes, after.info, end, after.start);
    // Counts that agree are exact, while the times beside them may come from a clock that drifts.
    if (bytes === 0 && before.place.stream === after.place.stream) return undefined;
  }
  const { bytesPerSecond, sampleBytes = 1 } = after.info;
  if (end === undefined || after.start === undefined || bytesPerSecond === undefined) return undefined;
  const nanos = Number(after.start - end);
  const samples = Math.round(((nanos / 1e9) * bytesPerSecond) / sampleBytes);
  if (samples < 1 || nanos < TIME_SLACK_NANOS) return undefined;
  return missingSamples(Math.ceil(samples * sampleBytes), after.info, end, after.start);
}

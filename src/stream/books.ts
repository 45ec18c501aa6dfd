import type { Gap } from "../formats/records.js";

export interface Tally {
  records: number;
  bytes: number;
}

/** `records` and `bytes` hold only what is known: a gap of unknown size adds to `gaps` alone. */
export interface Loss extends Tally {
  gaps: number;
}

/** By reason. */
export type Losses = Record<string, Loss>;

/** received = written + waiting + lost + skipped, in records and in bytes. */
export interface Books {
  received: Tally;
  written: Tally;
  waiting: Tally;
  skipped: Tally;
  /** What reached the ring but not this sink. */
  lost: Losses;
}

export const NOTHING: Tally = { records: 0, bytes: 0 };

export function plus(...tallies: Tally[]): Tally {
  return tallies.reduce((a, b) => ({ records: a.records + b.records, bytes: a.bytes + b.bytes }), NOTHING);
}

/** Never below zero. */
export function minus(from: Tally, ...tallies: Tally[]): Tally {
  const { records, bytes } = plus(...tallies);
  return { records: Math.max(0, from.records - records), bytes: Math.max(0, from.bytes - bytes) };
}

export function tallyOf(gap: Gap): Tally {
  return { records: gap.records ?? 0, bytes: gap.bytes ?? 0 };
}

export function withLoss(losses: Losses, gap: Gap): Losses {
  const before = losses[gap.reason] ?? { ...NOTHING, gaps: 0 };
  return { ...losses, [gap.reason]: { ...plus(before, tallyOf(gap)), gaps: before.gaps + 1 } };
}

/** Stands for the source's own gaps in a stretch that a sink never read. Only their sum is known. */
export function summedSourceGaps(records: number, end: string | null): Gap {
  return { reason: "source", records, bytes: null, start: null, end };
}

/** One gap that stands for two of the same reason. */
export function mergeGaps(first: Gap, second: Gap): Gap {
  const sum = (a: number | null, b: number | null) => (a === null || b === null ? null : a + b);
  return {
    ...first,
    records: sum(first.records, second.records),
    bytes: sum(first.bytes, second.bytes),
    end: second.end,
  };
}

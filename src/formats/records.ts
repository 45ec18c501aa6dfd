/** The most bytes in one record, whatever the framing. */
export const MAX_RECORD_BYTES = 16 * 1024 * 1024;

/** Flags of a run. They describe its first record. */
export const Flag = {
  keyframe: 1,
  /** Something was lost just before it. */
  gapBefore: 2,
  /** The first record of an input file. */
  mark: 4,
  /** It arrived in the same datagram as the run before it. */
  sameDatagram: 8,
} as const;

/** Sender's IP (16 bytes, IPv4 as `::ffff:a.b.c.d`), destination IP (16), sender's port, destination port (big-endian). */
export const ADDRESS_BYTES = 36;

/**
 * Consecutive records, without an object for each. They come in runs: one record, or several of one size that
 * share a time (bytes, samples, transport packets). A run can be cut between any two of its records.
 */
export interface Records {
  /** The payload of all runs, joined. */
  readonly data: Buffer;
  readonly runs: number;
  readonly records: number;
  /** Where the run starts in `data`. `offsetAt(runs)` is the length of `data`. */
  offsetAt(run: number): number;
  lengthAt(run: number): number;
  /** Records in the run, each of `lengthAt / countAt` bytes. */
  countAt(run: number): number;
  secondsAt(run: number): number;
  nanosAt(run: number): number;
  flagsAt(run: number): number;
  /** `ADDRESS_BYTES` bytes, if the source kept them. */
  addressesAt(run: number): Buffer | undefined;
}

/** Data missing from a stream. A count that cannot be known is null. Times are ISO 8601. */
export interface Gap {
  /** One lower-case word, or several joined by hyphens. Each is listed in docs/guarantees.md. */
  reason: string;
  records: number | null;
  bytes: number | null;
  start: string | null;
  end: string | null;
  /** Left out on request (a pause, a schedule), so no loss. */
  skipped?: boolean;
  /** Zeros stand in the stream for what was lost, so later sample positions have not moved. */
  filled?: boolean;
}

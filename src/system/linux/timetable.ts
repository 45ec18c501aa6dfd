// The memory that a timing thread shares with its owner: a circular queue of datagrams, each with its time.

/** A power of two. It outlasts the wait between two refills at the fastest rate that one thread can send. */
export const TIMETABLE_SLOTS = 32_768;

/** Counts wrap at 2^32. The thread alone writes `sent`, but for as long as it stands at an `errno`. */
export const Control = { queued: 0, sent: 1, errno: 2, stop: 3, news: 4 } as const;

export interface Timetable {
  control: Int32Array;
  /** When each slot's datagram is to leave, in milliseconds of `process.hrtime`. */
  dueMs: Float64Array;
  /** What is stored at `progressAddress` once the slot's datagram has left. */
  progress: Float64Array;
  progressAddress: bigint;
  fd: number;
  /** Of an `mmsghdr` for each slot. */
  messagesAddress: number;
  /** Lateness up to this is made up for at once. After more, the queue is played at double speed until it is on time. */
  stallMs: number;
}

/** Add it to `performance.now()`, whose origin may differ between threads, for the time of `process.hrtime`. */
export function clockOriginMs(): number {
  return Number(process.hrtime.bigint()) / 1e6 - performance.now();
}

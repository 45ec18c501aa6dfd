// What sources and sinks see of a ring.
import type { Gap, Records } from "../formats/records.js";
import type { StreamInfo } from "../formats/stream-info.js";

/** A place between two records, as counts since the ring was made. Plain JSON. */
export interface Position {
  /** Whole runs and gaps before it. */
  readonly entry: number;
  readonly records: number;
  readonly bytes: number;
  /** Records that the source reported lost before it. */
  readonly lost: number;
}

export const ORIGIN: Position = { entry: 0, records: 0, bytes: 0, lost: 0 };

/** Negative if `a` comes first, 0 if they are the same place. */
export function comparePositions(a: Position, b: Position): number {
  return a.records - b.records || a.entry - b.entry;
}

export function earlier(a: Position, b: Position): Position {
  return comparePositions(a, b) <= 0 ? a : b;
}

export function later(a: Position, b: Position): Position {
  return comparePositions(a, b) >= 0 ? a : b;
}

/** A view of the ring's own memory. It is valid only until the event loop turns, unless it is pinned. */
export interface Batch extends Records {
  readonly kind: "records";
  readonly start: Position;
  readonly end: Position;
  /** The same object for as long as the facts stay the same. */
  readonly info: StreamInfo;
  /** Milliseconds since 1970, with a fraction. */
  msAt(run: number): number;
  /** Records of this batch before the run. */
  recordsBefore(run: number): number;
  /** Records `from` up to `to` of this batch, `from < to`. It may cut a run. */
  slice(from: number, to?: number): Batch;
  /** Keeps the memory as it is, also through an overrun, until the returned function is called. */
  pin(): () => void;
}

export interface GapItem {
  readonly kind: "gap";
  readonly gap: Gap;
  readonly start: Position;
  readonly end: Position;
}

export type Item = Batch | GapItem;

export type DueTime = (batch: Batch, run: number, byteOfRun: number) => number;

/** Reading at any position. */
export interface Stream {
  /** Differs for every ring. Positions mean something only with the same id. */
  readonly id: string;
  /** False if the source cannot wait, so that a reader may be overrun. */
  readonly waits: boolean;
  /** A pacer decides when records become readable. */
  readonly isPaced: boolean;
  /** While one runs: when the record at a byte of a run fell due, by the monotonic clock. NaN before the first. */
  readonly dueMs: DueTime | undefined;
  /** The source's `buffer`. */
  readonly capacityBytes: number;
  /** The latest facts. */
  readonly info: StreamInfo;
  /** The oldest position still held. */
  readonly tail: Position;
  /** The end of what may be read. */
  readonly head: Position;
  /**
   * What follows a position: a gap, or whole records up to `maxBytes` (at least one; runs of a `messages` stream
   * are not cut). Undefined at the head. Before the tail it is an `overrun` gap that ends at the tail.
   */
  read(from: Position, maxBytes?: number): Item | undefined;
  /** The first held record boundary at which the count or time is at least `value`; the head if there is none. */
  locate(unit: "records" | "bytes" | "ms", value: number): Position;
}

/** A sink's own place in the stream. It outlives the sink's replacement and, on the fast path, its process. */
export interface Cursor {
  /** Where `next` reads. It starts at `committed`. */
  readonly position: Position;
  /** All before this is safely handled. A source that can wait holds everything after it. */
  readonly committed: Position;
  /** The state of the last commit, also from a killed process or a replaced sink. */
  readonly saved: unknown;
  /** Payload bytes that `next` has yet to return. */
  readonly waitingBytes: number;
  /** True once the sink's input has an end and `position` has reached it. */
  readonly ended: boolean;
  /** True once the sink's input has an end: more will not come, so nothing is gained by gathering. */
  readonly ending: boolean;
  /** How long a pacer may let due records gather. A sink whose output shows the pacer's timing sets it lower. */
  patienceMs: number;
  /** One number, in which another thread may note the count of records handled. A successor starts after those. */
  readonly passedRecords: Float64Array;
  /** Commits what `passedRecords` has noted. */
  commitPassed(): void;
  /** Like `Stream.read` at `position`, which it advances. Overruns and pauses come as gaps; a commit past them books them. */
  next(maxBytes?: number): Item | undefined;
  /** Moves `position` either way, such as back to the end of the part of a batch that was used. */
  seek(position: Position): void;
  /** Stores the position and the state (JSON, up to 60 KiB) in one step. Without a state, the last one stays. */
  commit(position: Position, state?: unknown): void;
  /**
   * Books and reports records that the sink took but did not write (`skipped` if that was asked for).
   * Commit past them afterwards.
   */
  discard(gap: Gap): void;
  /** Asks the ring to keep what follows a committed position, for as long as there is room. No source waits for it. */
  keep(position: Position | undefined): void;
  /** Called, without delay, when there is more to read or the input gets an end. One listener at a time. */
  listen(listener: () => void): void;
  /** Resolves when `next` has something, or `ended`, or the signal aborts. */
  readable(signal?: AbortSignal): Promise<void>;
}

/** Appending. Nothing is visible, or survives a kill, before `commit`. */
export interface StreamWriter {
  readonly info: StreamInfo;
  /** What the last commit stored, also from a killed process. Undefined once a reload has changed the input. */
  readonly checkpoint: Buffer | undefined;
  /** Merges facts into `info`, for the records appended from now on. */
  describe(facts: Partial<StreamInfo>): void;
  /** Copies one run of `count` equal records. */
  append(data: Uint8Array, count: number, seconds: number, nanos: number, flags: number, addresses?: Uint8Array): void;
  /**
   * Copies `count` records of one size. Each is a run, with its seconds and nanoseconds from `times`, and the first
   * gets the flags. Only a ring's own writer has this short cut.
   */
  appendEach?(data: Buffer, count: number, times: Uint32Array, flags: number): void;
  /**
   * Ring memory to fill directly, also by an asynchronous read. Calls of `appendReserved` then take runs from its
   * front; any other call but `commit` gives up the rest.
   */
  reserve(bytes: number): Buffer;
  appendReserved(
    bytes: number,
    count: number,
    seconds: number,
    nanos: number,
    flags: number,
    addresses?: Uint8Array,
  ): void;
  /** Reports the gap and stores it in the stream. The next run gets `Flag.gapBefore`. */
  gap(gap: Gap): void;
  /** Hides the next run and all after it from readers, until its flags are known. Ends an earlier hold. */
  hold(): void;
  /** Adds flags to the run that is held and lets readers have it. Does nothing without a hold. */
  release(flags: number): void;
  /** Publishes all appended so far, in one step with the checkpoint. Without a checkpoint, the last one stays. */
  commit(checkpoint?: Uint8Array): void;
  /** False while a source that can wait should. Appending always works; keep it to about 1 MiB between checks. */
  readonly hasRoom: boolean;
  /** Resolves when `hasRoom`, or the signal aborts. */
  room(signal: AbortSignal): Promise<void>;
}

/** Lets a pacer decide when committed records become readable, so that reading ahead never disturbs timing. */
export interface Gate {
  /** The first thing that readers cannot see yet, or what follows a later position. */
  upcoming(maxBytes?: number, from?: Position): Item | undefined;
  /** How far the slowest sink has read. Undefined while a sink is paused. */
  taken(): Position | undefined;
  /** Shows readers everything up to a position within `upcoming`, and wakes them before it returns. */
  open(until: Position): void;
  /** The least of any sink. */
  patienceMs(): number;
  /** `listener` is called after each commit of the source, and `dueMs` becomes the stream's. */
  attach(listener: () => void, dueMs: DueTime): void;
}

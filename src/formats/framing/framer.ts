import type { Gap } from "../records.js";
import type { StreamInfo } from "../stream-info.js";
import type { Resumable } from "./resumable.js";

/** What follows the bytes on offer: more of the stream, more after bytes that were exactly one datagram, or nothing. */
export type Ending = "more" | "datagram" | "end";

/** Finds the records in a stream of bytes. */
export interface Framer extends Resumable {
  /**
   * Emits the whole records at the front of `data[from..to]` and returns where the rest begins. The rest is offered
   * again with more bytes after it, or at the `end` becomes a partial record.
   */
  frame(data: Buffer, from: number, to: number, ending: Ending): number;
  /** True if a datagram is surely whole records, so that what is left over before it can be no part of them. */
  standsAlone?(data: Buffer, from: number, to: number): boolean;
  /** The stream broke here, after `frame` saw its `end`. `lost` datagrams are already reported, if that is known. */
  interrupt?(lost: number | null): void;
}

export interface FrameOutput {
  /** The time of the next run: that of the input, unless the framer sets its own. */
  seconds: number;
  nanos: number;
  /** One run of `count` equal records. */
  emit(data: Buffer, from: number, to: number, count: number, flags: number): void;
  /** As in `StreamWriter`. */
  hold(): void;
  release(flags: number): void;
  gap(gap: Gap): void;
  describe(facts: Partial<StreamInfo>): void;
  /** Adds to a counter of irregular input. The message is logged now and then, not every time. */
  notice(counter: string, amount: number, message: string): void;
}

/** Input that cannot be framed, at an index of the data on offer. All before it has been emitted. */
export class FramingError extends Error {
  constructor(
    readonly at: number,
    problem: string,
  ) {
    super(problem);
  }
}

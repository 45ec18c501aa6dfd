import { type Instant, instantOf, splitInstant } from "../../formats/time.js";

/** Plain JSON, for a checkpoint. */
export interface SampleClockState {
  bytesPerSecond: number;
  /** Times are counted from here in one step, so no error builds up. */
  anchor: [seconds: number, nanos: number];
  bytes: number;
  /** Nanoseconds by which this pass is later than its headers say. */
  shift: string;
}

/** Start times in headers are rounded, so a smaller difference is no reason to leave the count. */
const SLACK_NANOS = 2000n;

/** The time of the next byte of a sampled stream. */
export class SampleClock {
  seconds = 0;
  nanos = 0;
  readonly state: SampleClockState;

  constructor(bytesPerSecond: number, start: Instant, saved?: SampleClockState) {
    this.state = saved ?? { bytesPerSecond, anchor: splitInstant(start), bytes: 0, shift: "0" };
    this.advance(0);
    // A reload may have changed the rate.
    if (bytesPerSecond !== this.state.bytesPerSecond) this.set(this.time);
    this.state.bytesPerSecond = bytesPerSecond;
  }

  get time(): Instant {
    return instantOf(this.seconds, this.nanos);
  }

  advance(bytes: number): void {
    const { state } = this;
    state.bytes += bytes;
    const seconds = Math.floor(state.bytes / state.bytesPerSecond);
    const rest = (state.bytes - seconds * state.bytesPerSecond) / state.bytesPerSecond;
    const nanos = state.anchor[1] + Math.round(rest * 1e9);
    const carry = Math.floor(nanos / 1e9);
    this.seconds = state.anchor[0] + seconds + carry;
    this.nanos = nanos - carry * 1e9;
  }

  set(time: Instant): void {
    this.state.anchor = splitInstant(time);
    this.state.bytes = 0;
    this.advance(0);
  }

  /** A later pass starts: the byte that the header puts at this time comes next, without a jump. */
  rewind(headerTime: Instant): void {
    this.state.shift = String(this.time - headerTime);
  }

  /** Takes what the header says about the next byte. */
  follow(headerTime: Instant): void {
    const time = headerTime + BigInt(this.state.shift);
    const difference = time - this.time;
    if (difference > SLACK_NANOS || difference < -SLACK_NANOS) this.set(time);
  }
}

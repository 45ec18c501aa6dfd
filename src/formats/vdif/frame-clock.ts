import type { FrameOutput } from "../framing/framer.js";
import { FieldState } from "../framing/resumable.js";
import { frameNumber } from "./header.js";

/** Threads of one stream are within this of each other, unless their clocks are wrong. */
const MAX_SKEW_NANOS = 2e9;

/** One time for the frames of all threads, which arrive unordered and can disagree. It never falls. */
export class FrameClock extends FieldState {
  protected readonly state = {
    /** 0 before the first frame. */
    seconds: 0,
    nanos: 0,
    /** Added to the frames' own times since the stream went back in time. */
    shiftSeconds: 0,
    shiftNanos: 0,
    /** Frames in a row that were far from the stream's time. */
    strays: 0,
    interrupted: 0,
  };

  take(data: Buffer, at: number, second: number, framesPerSecond: number, threads: number): void {
    const { state } = this;
    const frameNanos = framesPerSecond > 0 ? 1e9 / framesPerSecond : 0;
    const nanos = Math.round(frameNumber(data, at) * frameNanos);
    const aheadNanos = (second + state.shiftSeconds - state.seconds) * 1e9 + nanos + state.shiftNanos - state.nanos;
    // One thread cannot move the stream far: all must have had their turn to disagree.
    state.strays = Math.abs(aheadNanos) > MAX_SKEW_NANOS ? state.strays + 1 : 0;
    const jumps = state.strays >= threads || state.interrupted === 1;
    if (state.strays > 0 && !jumps) return;
    state.strays = 0;
    state.interrupted = 0;
    if (aheadNanos <= 0 && !jumps) return;
    if (aheadNanos <= 0) {
      state.shiftSeconds = state.seconds - second;
      state.shiftNanos = state.nanos + Math.round(frameNanos) - nanos;
    }
    const carry = Math.floor((nanos + state.shiftNanos) / 1e9);
    state.seconds = second + state.shiftSeconds + carry;
    state.nanos = nanos + state.shiftNanos - carry * 1e9;
  }

  /** The next frame sets the time, however far off it is. */
  interrupt(): void {
    this.state.interrupted = 1;
  }

  stamp(output: FrameOutput): void {
    if (this.state.seconds === 0) return;
    output.seconds = this.state.seconds;
    output.nanos = this.state.nanos;
  }
}

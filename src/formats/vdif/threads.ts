import type { FrameOutput } from "../framing/framer.js";
import { type Resumable, restoreFields } from "../framing/resumable.js";
import { frameBytes, frameNumber, samplesPerFrame, statedSampleRate, threadOf } from "./header.js";

/** Further back than this, a thread has started anew. */
const MAX_LATE_SECONDS = 1;
/** Further ahead than this, the header's time is not trusted for a count. */
const MAX_COUNTED_SECONDS = 86_400;

function newThread(second: number, frame: number) {
  // `highestFrame` gives the frame rate once a second has ended. `excused` is 1 from a reported loss to the next frame.
  return { second, frame, highestFrame: frame, rolledOver: 0, invalidSince: 0, excused: 0 };
}

type Thread = ReturnType<typeof newThread>;

/** Finds the frames that are missing from each thread. */
export class Threads implements Resumable {
  private readonly threads = new Map<number, Thread>();
  /** Frames whose loss is already reported, as kernel drops or by `sequence`. */
  private reported = 0;

  constructor(
    private readonly output: FrameOutput,
    private readonly sampleRate: number | undefined,
  ) {}

  get count(): number {
    return this.threads.size;
  }

  /** Takes a valid frame, before it is emitted. Returns its thread's frames a second, or 0 if not known yet. */
  take(data: Buffer, at: number, second: number): number {
    const id = threadOf(data, at);
    const frame = frameNumber(data, at);
    const stated = (statedSampleRate(data, at) || this.sampleRate || 0) / samplesPerFrame(data, at);
    const thread = this.threads.get(id);
    if (!thread) {
      this.threads.set(id, newThread(second, frame));
      return stated > frame ? stated : 0;
    }
    const seconds = second - thread.second;
    thread.highestFrame = Math.max(thread.highestFrame, frame);
    if (seconds === 1) thread.rolledOver = 1;
    const rate = stated > thread.highestFrame ? stated : thread.rolledOver * (thread.highestFrame + 1);
    if (seconds >= -MAX_LATE_SECONDS && (seconds < 0 || (seconds === 0 && frame <= thread.frame))) {
      this.output.notice("late_frames", 1, `frames of VDIF thread ${id} came late or twice, and were kept`);
      return rate;
    }
    const countable = seconds === 0 || (seconds > 0 && seconds <= MAX_COUNTED_SECONDS && rate > 0);
    const missing = Math.round(seconds * rate) + frame - thread.frame - 1 - thread.invalidSince;
    if (!countable || missing > 0) this.reportMissing(id, countable ? missing : null, frameBytes(data, at));
    if (thread.excused) this.endExcuse(thread);
    thread.second = second;
    thread.frame = frame;
    thread.invalidSince = 0;
    return rate;
  }

  /** The time in an invalid frame may be anything, but the frame keeps the place of one. */
  takeInvalid(data: Buffer, at: number): void {
    const thread = this.threads.get(threadOf(data, at));
    if (thread) thread.invalidSince++;
  }

  interrupt(lost: number | null): void {
    this.reported = lost === null ? 0 : this.reported + lost;
    if (lost === null) this.threads.clear();
    for (const thread of this.threads.values()) thread.excused = 1;
  }

  save(): number[] {
    const values = [this.reported];
    for (const [id, thread] of this.threads) values.push(id, ...Object.values(thread));
    return values;
  }

  restore([reported = 0, ...values]: number[]): void {
    this.reported = reported;
    for (let left = values; left.length > 0; ) {
      const thread = newThread(0, 0);
      this.threads.set(left[0] ?? 0, thread);
      left = restoreFields(thread, left.slice(1));
    }
  }

  private reportMissing(id: number, missing: number | null, length: number): void {
    const known = Math.min(this.reported, missing ?? 0);
    this.reported -= known;
    if (missing === known) return;
    const records = missing === null ? null : missing - known;
    const bytes = records === null ? null : records * length;
    this.output.notice("missing_frames", records ?? 0, `frames are missing from VDIF thread ${id}`);
    this.output.gap({ reason: "missing-frames", records, bytes, start: null, end: null });
  }

  /** Once every thread has shown its share of a reported loss, what is left of it was no frames. */
  private endExcuse(thread: Thread): void {
    thread.excused = 0;
    if (![...this.threads.values()].some(({ excused }) => excused)) this.reported = 0;
  }
}

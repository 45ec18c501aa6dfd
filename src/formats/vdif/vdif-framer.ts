import { type Ending, type FrameOutput, type Framer, FramingError } from "../framing/framer.js";
import { restoreAll, restoreFields, saveAll } from "../framing/resumable.js";
import { humanBytes } from "../human.js";
import { MAX_RECORD_BYTES } from "../records.js";
import { FrameClock } from "./frame-clock.js";
import { frameBytes, frameSecond, headerBytes, isInvalid, SHORT_HEADER_BYTES, shapeOf, stationOf } from "./header.js";
import { Threads } from "./threads.js";

export interface VdifOptions {
  /** For frames that do not state theirs. */
  sampleRate: number | undefined;
  /** Take times from the frames, not from the input. */
  ownTimes: boolean;
}

const MAX_DAMAGE_BYTES = 64 * 1024;

/** A record is a frame, or bytes between frames. VDIF has no sync word: a header is known by its likeness to the last. */
export class VdifFramer implements Framer {
  /** Of the latest frame. `shape` is 0 before the first. `searchedBytes` are known to start no header. */
  private readonly state = { shape: 0, station: 0, second: 0, damaged: 0, searchedBytes: 0 };
  private readonly threads: Threads;
  private readonly clock = new FrameClock();

  constructor(
    private readonly output: FrameOutput,
    private readonly options: VdifOptions,
  ) {
    this.threads = new Threads(output, options.sampleRate);
  }

  frame(data: Buffer, from: number, to: number, ending: Ending): number {
    const { state } = this;
    if (this.options.ownTimes) this.clock.stamp(this.output);
    let at = from;
    while (at + SHORT_HEADER_BYTES <= to) {
      const length = frameBytes(data, at);
      const isDatagram = ending === "datagram" && at === from && this.standsAlone(data, from, to);
      if (state.shape === 0 && !isPossible(data, at)) {
        const limits = `its header and ${humanBytes(MAX_RECORD_BYTES)}`;
        throw new FramingError(at, `a VDIF header gives a frame length of ${length} bytes, not between ${limits}`);
      }
      if (isPossible(data, at) && (state.shape === 0 || isDatagram || this.isAlike(data, at))) {
        if (at + length > to) break;
        this.takeFrame(data, at, length);
        at += length;
        continue;
      }
      const end = this.damageEnd(data, at, to, ending);
      if (end === at) break;
      if (!state.damaged) this.output.notice("sync_losses", 1, "bytes that are no VDIF frames were kept as records");
      state.damaged = 1;
      this.output.emit(data, at, end, 1, 0);
      at = end;
    }
    return at;
  }

  standsAlone(data: Buffer, from: number, to: number): boolean {
    return to - from >= SHORT_HEADER_BYTES && frameBytes(data, from) === to - from;
  }

  interrupt(lost: number | null): void {
    this.state.searchedBytes = 0;
    this.threads.interrupt(lost);
    if (lost !== null) return;
    this.state.shape = 0;
    this.clock.interrupt();
  }

  save(): number[] {
    return [...Object.values(this.state), ...saveAll([this.threads, this.clock])];
  }

  restore(values: number[]): void {
    restoreAll([this.threads, this.clock], restoreFields(this.state, values));
  }

  /** Threads may differ in shape, but then they share a station and a time. */
  private isAlike(data: Buffer, at: number): boolean {
    const { shape, station, second } = this.state;
    if (shapeOf(data, at) === shape) return true;
    return stationOf(data, at) === station && Math.abs(frameSecond(data, at) - second) <= 1;
  }

  /** Where the bytes that are no frame end; `from` if that takes more data. */
  private damageEnd(data: Buffer, from: number, to: number, ending: Ending): number {
    const { state } = this;
    let at = from + Math.max(1, state.searchedBytes);
    state.searchedBytes = 0;
    for (; at + SHORT_HEADER_BYTES <= to; at++) {
      if (at - from === MAX_DAMAGE_BYTES) return at;
      if (shapeOf(data, at) === state.shape && stationOf(data, at) === state.station) return at;
    }
    if (ending !== "more") return to;
    state.searchedBytes = at - from;
    return from;
  }

  private takeFrame(data: Buffer, at: number, length: number): void {
    const { state, threads, output } = this;
    state.shape = shapeOf(data, at);
    state.damaged = 0;
    if (isInvalid(data, at)) {
      output.notice("invalid_frames", 1, "VDIF frames are marked invalid by their sender, and were kept");
      threads.takeInvalid(data, at);
    } else {
      state.station = stationOf(data, at);
      state.second = frameSecond(data, at);
      const framesPerSecond = threads.take(data, at, state.second);
      if (this.options.ownTimes) this.clock.take(data, at, state.second, framesPerSecond, threads.count);
    }
    if (this.options.ownTimes) this.clock.stamp(output);
    output.emit(data, at, at + length, 1, 0);
  }
}

function isPossible(data: Buffer, at: number): boolean {
  const length = frameBytes(data, at);
  return length > headerBytes(data, at) && length <= MAX_RECORD_BYTES;
}

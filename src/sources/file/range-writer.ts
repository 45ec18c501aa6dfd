import { Flag, type Gap } from "../../formats/records.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { RangeSettings } from "../../recipe/settings.js";
import type { StreamWriter } from "../../stream/stream.js";
import { RisingTimes } from "../rising-times.js";
import { Window } from "../window.js";
import type { PassState } from "./place.js";
import type { Playback } from "./playback.js";

export interface Ranges {
  whole: RangeSettings;
  /** Undefined if `per_file` needs no look at the records. */
  perFile: RangeSettings | undefined;
}

/** The writer that an intake sees during one pass. It lets through the records in range, and gives them their times. */
export class RangeWriter implements StreamWriter {
  readonly window: Window;
  fileWindow: Window | undefined;
  readonly #writer: StreamWriter;
  /** Joins the times of transport streams that were read one by one: a PCR tells no date. */
  readonly #fileTimes: RisingTimes | undefined;
  readonly #isStored: boolean;
  #holdNext = false;
  #reserved = Buffer.alloc(0);

  constructor(
    private readonly playback: Playback,
    private readonly pass: PassState,
    private readonly ranges: Ranges,
    joinsFileTimes: boolean,
    private readonly begin?: (skippedBytes: number) => void,
  ) {
    this.#writer = playback.context.writer;
    this.#isStored = this.info.clock === "stored";
    this.window = new Window(ranges.whole, this.info, pass.window);
    pass.window = this.window.state;
    this.#openFileWindow();
    if (joinsFileTimes && ranges.perFile) this.#fileTimes = new RisingTimes(pass.fileTimes);
    pass.fileTimes = this.#fileTimes?.state;
  }

  /** True once nothing more of the current file is wanted. */
  get satisfied(): boolean {
    return this.window.ended || this.fileWindow?.ended === true;
  }

  nextFile(): void {
    this.pass.fileWindow = undefined;
    this.#openFileWindow();
    this.#fileTimes?.nextPass();
  }

  append(data: Uint8Array, count: number, seconds: number, nanos: number, flags: number, addresses?: Uint8Array): void {
    const { pass, playback, window, fileWindow } = this;
    const size = data.length / count;
    const hold = this.#holdNext;
    this.#holdNext = false;
    // A mark waits for the first record that is let through.
    if (flags & Flag.mark) pass.mark = true;
    if (fileWindow && !fileWindow.take(data.length, count, seconds, nanos)) return;
    const ofFile = fileWindow ? fileWindow.to - fileWindow.from : count;
    this.#fileTimes?.move(seconds, nanos);
    const ownSeconds = this.#fileTimes?.seconds ?? seconds;
    const ownNanos = this.#fileTimes?.nanos ?? nanos;
    if (!window.take(ofFile * size, ofFile, ownSeconds, ownNanos)) return;
    const from = (fileWindow?.from ?? 0) + window.from;
    const taken = window.to - window.from;

    let kept = from > 0 ? 0 : flags;
    if (!pass.opened) {
      playback.ready();
      this.begin?.(window.state.opened?.skippedBytes ?? 0);
    }
    if (!pass.opened || pass.mark) kept = (kept & ~Flag.sameDatagram) | Flag.mark;
    pass.opened = true;
    pass.mark = false;

    const time = this.#isStored ? playback.risingTimes : playback;
    if (this.#isStored) playback.risingTimes.move(ownSeconds, ownNanos);
    // Without a sample clock, the time of the whole read will do.
    else if (playback.sampleClock) playback.tick(taken * size);
    if (hold && from === 0) this.#writer.hold();
    const part = taken === count ? data : data.subarray(from * size, (from + taken) * size);
    this.#writer.append(part, taken, time.seconds, time.nanos, kept, addresses);
  }

  gap(gap: Gap): void {
    const reached = (window: Window, { offset }: RangeSettings) => window.inside || (!offset?.value && !window.ended);
    if (!reached(this.window, this.ranges.whole)) return;
    if (!this.fileWindow || reached(this.fileWindow, this.ranges.perFile ?? {})) this.playback.gap(gap);
  }

  hold(): void {
    this.#writer.release(0);
    this.#holdNext = true;
  }

  release(flags: number): void {
    this.#holdNext = false;
    this.#writer.release(flags);
  }

  reserve(bytes: number): Buffer {
    if (this.#reserved.length < bytes) this.#reserved = Buffer.alloc(bytes);
    return this.#reserved.subarray(0, bytes);
  }

  appendReserved(bytes: number, count: number, seconds: number, nanos: number, flags: number, addresses?: Uint8Array) {
    this.append(this.#reserved.subarray(0, bytes), count, seconds, nanos, flags, addresses);
  }

  get info(): StreamInfo {
    return this.#writer.info;
  }

  get checkpoint(): Buffer | undefined {
    return this.#writer.checkpoint;
  }

  get hasRoom(): boolean {
    return this.#writer.hasRoom;
  }

  describe(facts: Partial<StreamInfo>): void {
    // The source has looked whether the framing will find times at all.
    this.#writer.describe({ ...facts, clock: this.info.clock });
  }

  commit(checkpoint?: Uint8Array): void {
    this.#writer.commit(checkpoint);
  }

  room(signal: AbortSignal): Promise<void> {
    return this.#writer.room(signal);
  }

  #openFileWindow(): void {
    if (!this.ranges.perFile) return;
    this.fileWindow = new Window(this.ranges.perFile, this.info, this.pass.fileWindow);
    this.pass.fileWindow = this.fileWindow.state;
  }
}

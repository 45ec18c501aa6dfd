import { humanBytes } from "../../formats/human.js";
import type { Gap } from "../../formats/records.js";
import { instantFromMs, instantOf, shiftedTime } from "../../formats/time.js";
import { PermanentError } from "../../system/errors.js";
import { RisingTimes } from "../rising-times.js";
import type { PlacedPiece } from "./joined-files.js";
import { bytesSinceHeader, headerTime } from "./landmarks.js";
import { LaterFiles } from "./later-files.js";
import type { ListedFile } from "./list-files.js";
import { type FileContext, type InputFile, warnOfInput } from "./open-input.js";
import { encodeCheckpoint, type PassState, type Place } from "./place.js";
import { SampleClock } from "./sample-clock.js";
import { headerFacts, streamFacts } from "./stream-facts.js";

/** Clears what the stream was told by an earlier version of the recipe. */
const NO_SAMPLES = { samples: undefined, sampleBytes: undefined, cutBytes: undefined, bytesPerSecond: undefined };

/** One way of reading the input. */
export interface Reader {
  /** The payload bytes that a whole pass gives, if that is known. */
  readonly passBytes: number | undefined;
  /** Reads one pass, from where its state says. Resolves to false if it was told to stop first. */
  read(pass: PassState): Promise<boolean>;
}

/** What all readers share: the place, the stream's facts and the times of its records. */
export class Playback {
  /** The time of the next record, after `tick`. */
  seconds = 0;
  nanos = 0;
  readonly sampleClock: SampleClock | undefined;
  readonly risingTimes: RisingTimes;
  readonly #laterFiles: LaterFiles;
  #isReady = false;

  constructor(
    readonly context: FileContext,
    readonly place: Place,
    files: readonly InputFile[],
    ownTimes: boolean,
  ) {
    const { writer, settings, clock } = context;
    const { first } = place;
    const origin = files.find(({ listed }) => listed.path === first?.listed.path);
    const { origin: _, ...facts } = streamFacts(settings, (origin ?? files[0])?.file, ownTimes);
    writer.describe({ ...NO_SAMPLES, ...facts });
    if (first && origin) this.#describeOrigin(origin, first.skippedBytes);

    if (facts.clock === "samples" && facts.bytesPerSecond !== undefined) {
      this.sampleClock = new SampleClock(facts.bytesPerSecond, instantFromMs(clock.now()), place.sampleClock);
    }
    this.risingTimes = new RisingTimes(place.risingTimes);
    place.sampleClock = this.sampleClock?.state;
    place.risingTimes = this.risingTimes.state;
    this.#laterFiles = new LaterFiles(files);
  }

  /** The input has passed every check. */
  ready(): void {
    if (!this.#isReady) this.context.ready();
    this.#isReady = true;
  }

  /** Does nothing before `ready`: a reload to bad input can be undone only while the old checkpoint stands. */
  commit(intake?: Uint8Array): void {
    if (!this.#isReady) return;
    const { pass } = this.place;
    if (pass?.spot) pass.later = this.#laterFiles.after(pass.spot.listed);
    this.context.writer.commit(encodeCheckpoint(this.place, intake));
  }

  /** Reports files that went before the source came back to them. Where they lay is not known, so the gap is here. */
  checkLaterFiles({ spot, later }: PassState): void {
    if (!spot || !later) return;
    const bytes = this.#laterFiles.missingBytes(spot.listed, later);
    if (bytes === 0) return;
    const what = `files after ${spot.listed.path} have shrunk or gone while the source was down`;
    warnOfInput(this.context, `${what}: ${humanBytes(bytes)} less is left to read`);
    // A length may end before them, and is otherwise made up from the files that follow.
    if (this.context.settings.length) return;
    this.gap({ reason: "missing-input", records: null, bytes: null, start: null, end: null });
  }

  /** Resolves to false if the source must stop instead. */
  async room(): Promise<boolean> {
    const { writer, signal } = this.context;
    if (this.#isReady && !writer.hasRoom) await writer.room(signal);
    return !signal.aborted;
  }

  /** The first record of a pass starts at this position. */
  begin(piece: PlacedPiece, position: number): void {
    const clock = this.sampleClock;
    const time = headerTime(piece, position, clock?.state.bytesPerSecond);
    if (this.place.first) {
      if (time !== undefined) clock?.rewind(time);
      return;
    }
    this.place.first = { listed: piece.listed, skippedBytes: bytesSinceHeader(piece, position) };
    this.#describeOrigin(piece, this.place.first.skippedBytes);
    if (time !== undefined) clock?.set(time);
  }

  /** The next record starts at this position, for which a header may have a time. */
  follow(piece: PlacedPiece, position: number): void {
    const time = headerTime(piece, position, this.sampleClock?.state.bytesPerSecond);
    if (time !== undefined) this.sampleClock?.follow(time);
  }

  /** Sets `seconds` and `nanos` for a run that has no time of its own, and counts its bytes. */
  tick(bytes: number): void {
    const clock = this.sampleClock;
    if (clock) {
      this.seconds = clock.seconds;
      this.nanos = clock.nanos;
      clock.advance(bytes);
    } else {
      const ms = this.context.clock.now();
      this.seconds = Math.floor(ms / 1000);
      this.nanos = Math.floor((ms - this.seconds * 1000) * 1e6);
    }
  }

  /** Stores a gap, at the times that this pass gives it. */
  gap(gap: Gap): void {
    const shift = this.sampleClock ? BigInt(this.sampleClock.state.shift) : instantOf(...this.risingTimes.state.shift);
    this.ready();
    this.context.writer.gap({ ...gap, start: shiftedTime(gap.start, shift), end: shiftedTime(gap.end, shift) });
    this.sampleClock?.advance(gap.bytes ?? 0);
  }

  /** The gap for input that was there when the source started, and is not any more. */
  vanished({ path }: ListedFile, bytes: number | null, records: number | null): Gap {
    warnOfInput(this.context, `${path} has shrunk or gone before all of it was read`);
    return { reason: "missing-input", records, bytes, start: null, end: null };
  }

  /** Keeps the records before a fault in the input, and makes sure that no later attempt gives them again. */
  fail(message: string): PermanentError {
    this.place.failure = message;
    this.commit();
    return new PermanentError(message);
  }

  #describeOrigin({ file }: InputFile, skippedBytes: number): void {
    const { origin, meta } = headerFacts(this.context.settings, file);
    if (origin) this.context.writer.describe({ meta, origin: { ...origin, skippedBytes } });
  }
}

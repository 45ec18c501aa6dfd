import type { Amount } from "../../formats/stream-info.js";
import { createIntake } from "../create-intake.js";
import { RefusedInput } from "../intake/cutter.js";
import type { Intake } from "../intake.js";
import type { WindowState } from "../window.js";
import { type InputSize, pastTheEnd } from "./byte-range.js";
import type { Feed } from "./feeds.js";
import type { FileContext } from "./open-input.js";
import { findSpot, type PassState, type Spot } from "./place.js";
import type { Playback, Reader } from "./playback.js";
import { type Ranges, RangeWriter } from "./range-writer.js";

export interface RecordInput {
  kind: "datagrams" | "bytes";
  /** For messages. */
  name: string;
  feeds: Feed[];
  ranges: Ranges;
  /** Where a pass starts, if it need not read all that `offset` skips, and the bytes before that place. */
  seek?: { spot: Spot; bytes: number };
  /** Called before a pass's first record, with the bytes that came before it. */
  begin?(skippedBytes: number): void;
  passBytes: number | undefined;
}

/** Reads input whose records only an intake can find: lines, prefixed records, MPEG-TS, VDIF and captures. */
export class RecordReader implements Reader {
  readonly passBytes: number | undefined;
  /** The largest file that `per_file` has looked through in vain. */
  #longest: WindowState | undefined;

  constructor(
    private readonly playback: Playback,
    private readonly input: RecordInput,
    /** The intake's part of the checkpoint. */
    private readonly saved: Uint8Array | undefined,
  ) {
    this.passBytes = input.passBytes;
  }

  async read(pass: PassState): Promise<boolean> {
    const { playback, input } = this;
    const resumed = pass.spot;
    if (resumed || playback.place.passes > 0) playback.ready();
    if (!resumed && input.seek) {
      pass.spot = input.seek.spot;
      pass.window = { bytes: input.seek.bytes, records: 0 };
    }
    const joinsFileTimes = input.kind === "bytes" && playback.context.settings.framing === "mpegts";
    const output = new RangeWriter(playback, pass, input.ranges, joinsFileTimes, input.begin);
    let intake = await this.#createIntake(output, resumed && this.saved);

    const { index, same } = pass.spot ? findSpot(input.feeds, pass.spot) : { index: 0, same: false };
    let from = same ? pass.spot?.taken : undefined;
    const present = same ? (input.feeds[index]?.end ?? 0) : 0;
    if (resumed && !output.satisfied && resumed.end > Math.max(resumed.taken, present)) {
      intake.gap(playback.vanished(resumed.listed, input.kind === "bytes" ? resumed.end - resumed.taken : null, null));
      pass.spot = { ...resumed, taken: resumed.end };
      if (same) from = resumed.end;
    }
    for (const feed of input.feeds.slice(index)) {
      if (output.window.ended) break;
      if (from === undefined && pass.spot && input.ranges.perFile) {
        // Each file's records are counted apart, so none may reach into the next.
        this.#endFile(output, intake);
        output.nextFile();
        intake = await this.#createIntake(output);
      }
      if (from === undefined) intake.mark();
      if (!output.satisfied && !(await this.#readFile(feed, from ?? feed.from, pass, output, intake))) return false;
      from = undefined;
    }
    this.#endFile(output, intake);
    if (!playback.place.passes) this.#checkOffsets(output.window.state);
    return true;
  }

  async #readFile(feed: Feed, from: number, pass: PassState, output: RangeWriter, intake: Intake): Promise<boolean> {
    const { playback } = this;
    try {
      for await (const taken of feed.read(from, intake)) {
        pass.spot = { listed: feed.listed, taken, end: feed.end };
        playback.commit(intake.save());
        if (!(await playback.room())) return false;
        if (output.satisfied) break;
      }
    } catch (error) {
      if (!(error instanceof RefusedInput)) throw error;
      // What lies beyond the range is none of our business, though it came in the same read.
      if (output.satisfied) {
        pass.spot = { listed: feed.listed, taken: feed.end, end: feed.end };
        return true;
      }
      const skipped = this.input.seek ? ` (counting from byte ${this.input.seek.bytes})` : "";
      throw playback.fail(`${feed.listed.path}${skipped}: ${error.message}`);
    }
    return true;
  }

  #endFile(output: RangeWriter, intake: Intake): void {
    if (!output.satisfied) intake.flush();
    output.release(0);
    const state = output.fileWindow?.state;
    if (state && state.bytes >= (this.#longest?.bytes ?? 0)) this.#longest = state;
  }

  #createIntake(writer: RangeWriter, saved?: Uint8Array): Promise<Intake> {
    const { context, place } = this.playback;
    // Every pass would find the same faults again.
    const report: FileContext["report"] = place.passes === 0 ? context.report : () => {};
    const inner: FileContext = Object.create(context, { writer: { value: writer }, report: { value: report } });
    return createIntake(inner, this.input.kind, saved);
  }

  /** Only now is the size known in records and in time. */
  #checkOffsets(whole: WindowState): void {
    const { settings, writer } = this.playback.context;
    const { ranges, name, feeds } = this.input;
    const longest = this.#longest;
    if (settings.per_file?.offset && longest && whole.records === 0 && isBeyond(ranges.perFile?.offset, longest)) {
      const what = feeds.length > 1 ? `each of ${name}, even the longest` : name;
      throw pastTheEnd("per_file.offset", settings.per_file.offset, what, sizeIn(longest), writer.info);
    }
    if (settings.offset && isBeyond(ranges.whole.offset, whole)) {
      throw pastTheEnd("offset", settings.offset, name, sizeIn(whole), writer.info);
    }
  }
}

function sizeIn({ bytes, records, nanos = 0 }: WindowState): Required<InputSize> {
  return { bytes, records, ms: nanos / 1e6 };
}

function isBeyond(offset: Amount | undefined, seen: WindowState): boolean {
  if (!offset || seen.opened) return false;
  return offset.value > sizeIn(seen)[offset.unit === "samples" ? "bytes" : offset.unit];
}

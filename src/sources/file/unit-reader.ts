import { humanCount } from "../../formats/human.js";
import { commonMultiple } from "../../formats/payload-layout.js";
import { Flag } from "../../formats/records.js";
import type { RangeSettings } from "../../recipe/settings.js";
import type { Intake } from "../intake.js";
import { roundDown, roundUp } from "./byte-range.js";
import type { JoinedFiles } from "./joined-files.js";
import { Landmarks } from "./landmarks.js";
import type { ListedFile } from "./list-files.js";
import { warnOfInput } from "./open-input.js";
import { findSpot, type PassState, type Spot } from "./place.js";
import type { Playback, Reader } from "./playback.js";

const READ_BYTES = 4 * 1024 * 1024;

/** Reads records of one size (bytes, samples, `fixed`) straight into the ring. Every range is plain arithmetic. */
export class UnitReader implements Reader {
  readonly passBytes: number;
  readonly #start: number;
  readonly #end: number;
  readonly #readBytes: number;
  readonly #landmarks: Landmarks;
  /** After a partial sample, every sample of the next pass would be cut in the wrong place. */
  readonly #dropsPartial: boolean;

  /** The range is in bytes. */
  constructor(
    private readonly playback: Playback,
    private readonly joined: JoinedFiles,
    private readonly intake: Intake,
    private readonly unitBytes: number,
    { offset, length }: RangeSettings,
  ) {
    const { settings, writer } = playback.context;
    // A header can say that samples come in blocks, which mean nothing without their start.
    const blockBytes = settings.framing ? unitBytes : commonMultiple(unitBytes, writer.info.cutBytes ?? 1);
    const edge = (byte: number) => (byte >= joined.bytes ? joined.bytes : roundDown(byte, blockBytes));
    this.#start = edge(offset?.value ?? 0);
    this.#end = length ? edge((offset?.value ?? 0) + length.value) : joined.bytes;
    this.#dropsPartial = settings.repeat !== 1 && settings.framing === undefined;
    this.passBytes = roundDown(this.#end - this.#start, this.#dropsPartial ? unitBytes : 1);
    // Several reads must fit in the buffer, or reading and writing would take turns.
    this.#readBytes = Math.max(unitBytes, roundDown(Math.min(READ_BYTES, Math.floor(settings.buffer / 4)), unitBytes));
    this.#landmarks = new Landmarks(joined);
  }

  async read(pass: PassState): Promise<boolean> {
    const { playback, joined, unitBytes } = this;
    const { writer, signal } = playback.context;
    playback.ready();
    let [position, end] = pass.spot ? this.#resume(pass, pass.spot) : [this.#start, this.#end];
    while (end - position >= unitBytes) {
      if (!writer.hasRoom || signal.aborted) {
        playback.commit();
        if (!(await playback.room())) return false;
      }
      const toLandmark = this.#landmarks.nextAfter(position + unitBytes - 1) - position;
      const wanted = roundDown(Math.min(this.#readBytes, toLandmark, end - position), unitBytes);
      this.#prepare(pass, position);
      const reading = joined.read(writer.reserve(wanted), position);
      // The sinks get the last read only now, so that they work while the next is under way.
      if (pass.spot) playback.commit();
      const filled = await reading;

      const bytes = roundDown(filled, unitBytes);
      if (bytes > 0) {
        playback.tick(bytes);
        writer.appendReserved(bytes, bytes / unitBytes, playback.seconds, playback.nanos, pass.mark ? Flag.mark : 0);
        pass.mark = false;
        pass.opened = true;
      }
      let next = position + bytes;
      if (filled < wanted) {
        const piece = joined.pieceAt(position + filled);
        next += this.#lose(piece.listed, piece.end - next, end - next);
      }
      this.#move(pass, position, next, end);
      position = next;
    }
    if (position < end) await this.#readPartial(pass, position, end);
    return true;
  }

  #prepare(pass: PassState, position: number): void {
    const piece = this.joined.pieceAt(position);
    if (pass.spot) {
      this.playback.follow(piece, position);
    } else {
      this.playback.begin(piece, position);
      pass.mark = true;
    }
  }

  /** Stores the new place, and the gaps on the way there. A landmark belongs to the record that holds it. */
  #move(pass: PassState, from: number, to: number, end: number): void {
    const lastByte = this.unitBytes - 1;
    for (const { startsFile, gap } of this.#landmarks.within(from + lastByte, Math.min(to + lastByte, end - 1))) {
      if (gap) this.playback.gap(gap);
      if (startsFile) pass.mark = true;
    }
    const { listed, from: skipped, start, end: pieceEnd } = this.joined.pieceAt(to - 1);
    pass.spot = { listed, taken: skipped + to - start, end: skipped + Math.min(pieceEnd, end) - start };
    if (this.playback.context.settings.length) pass.bytesLeft = end - to;
  }

  #resume(pass: PassState, spot: Spot): [position: number, end: number] {
    const { joined } = this;
    const { index, same } = findSpot(joined.pieces, spot);
    const piece = same ? joined.pieces[index] : undefined;
    const present = piece ? piece.from + piece.bytes : 0;
    const nextFile = piece?.end ?? joined.pieces[index]?.start ?? joined.bytes;
    let position = nextFile - Math.max(0, present - spot.taken);
    let left = pass.bytesLeft ?? Number.POSITIVE_INFINITY;
    if (spot.end > Math.max(spot.taken, present)) {
      // A file that has shrunk is no longer the one that was being read, so none of its rest is taken.
      const lost = this.#lose(spot.listed, spot.end - spot.taken, left);
      position = Math.min(joined.bytes, nextFile + lost - (spot.end - spot.taken));
      left -= lost;
      pass.mark = true;
      pass.spot = { ...spot, taken: spot.end };
      if (pass.bytesLeft !== undefined) pass.bytesLeft = left;
      if (position > nextFile) this.#move(pass, position, position, Math.min(joined.bytes, position + left));
    }
    return [position, Math.min(joined.bytes, position + left)];
  }

  /** Stores a gap for input that has vanished, in whole records, and returns its size. */
  #lose(listed: ListedFile, missingBytes: number, mostBytes: number): number {
    const bytes = Math.min(roundUp(missingBytes, this.unitBytes), mostBytes);
    this.playback.gap(this.playback.vanished(listed, bytes, Math.ceil(bytes / this.unitBytes)));
    return bytes;
  }

  async #readPartial(pass: PassState, position: number, end: number): Promise<void> {
    const { playback, intake } = this;
    const { listed } = this.joined.pieceAt(end - 1);
    if (this.#dropsPartial) {
      const size = humanCount(end - position, "byte");
      const message = `${listed.path} ends with a partial sample of ${size}, which "repeat" leaves out`;
      if (playback.place.passes === 0) warnOfInput(playback.context, message);
      return;
    }
    const data = await this.joined.bytesAt(position, end - position);
    if (data.length < end - position) {
      this.#lose(listed, end - position, end - position);
      return;
    }
    this.#prepare(pass, position);
    playback.tick(data.length);
    if (pass.mark) intake.mark();
    intake.bytes(data, playback.seconds, playback.nanos);
    intake.flush();
    pass.opened = true;
  }
}

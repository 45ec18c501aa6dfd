// What the files' edges and headers say about places in the joined input.
import { gapAt, gapBetween, timeAfter } from "../../formats/payload-layout.js";
import type { Gap } from "../../formats/records.js";
import type { Instant } from "../../formats/time.js";
import { countWhile } from "../../system/count-while.js";
import type { JoinedFiles, PlacedPiece } from "./joined-files.js";

/** A place where a new run must start. */
export interface Landmark {
  position: number;
  startsFile: boolean;
  /** What is missing just before it. */
  gap: Gap | undefined;
}

export class Landmarks {
  readonly #all: Landmark[] = [];

  constructor({ pieces }: JoinedFiles) {
    for (const [index, piece] of pieces.entries()) {
      const before = pieces[index - 1];
      this.#all.push({ position: piece.start, startsFile: true, gap: before && gapBetweenPieces(before, piece) });
      for (const { payloadByte, gap } of piece.file.stretches) {
        const position = piece.start + payloadByte - piece.from;
        if (position > piece.start && position < piece.end) this.#all.push({ position, startsFile: false, gap });
      }
    }
  }

  /** Those after `from`, up to and including `to`. */
  within(from: number, to: number): Landmark[] {
    return this.#all.slice(this.#countUpTo(from), this.#countUpTo(to));
  }

  nextAfter(position: number): number {
    return this.#all[this.#countUpTo(position)]?.position ?? Number.MAX_SAFE_INTEGER / 2;
  }

  #countUpTo(last: number): number {
    return countWhile(this.#all, ({ position }) => position <= last);
  }
}

/** When the byte at a position in the piece was sampled, if its header tells. */
export function headerTime(piece: PlacedPiece, position: number, bytesPerSecond?: number): Instant | undefined {
  const { stretches, start } = piece.file;
  const byte = piece.from + position - piece.start;
  const stretch = stretches[countWhile(stretches, ({ payloadByte }) => payloadByte <= byte) - 1];
  const time = stretch ? stretch.time : start;
  if (time === undefined || bytesPerSecond === undefined) return undefined;
  return timeAfter(time, byte - (stretch?.payloadByte ?? 0), bytesPerSecond);
}

/** Bytes of the sampled stream between the file's first byte and a position, counting those that it lacks. */
export function bytesSinceHeader(piece: PlacedPiece, position: number): number {
  const byte = piece.from + position - piece.start;
  const holes = piece.file.stretches.filter(({ payloadByte }) => payloadByte <= byte);
  return holes.reduce((sum, { gap }) => sum + (gap?.bytes ?? 0), byte);
}

function gapBetweenPieces(before: PlacedPiece, after: PlacedPiece): Gap | undefined {
  if (before.from + before.bytes === before.file.bytes && after.from === 0) return gapBetween(before.file, after.file);
  // Without a gap here, a sink's header would give the later samples the wrong time.
  const { info } = after.file;
  const end = headerTime(before, before.end, info.bytesPerSecond);
  const gap = gapAt(info, end, headerTime(after, after.start, info.bytesPerSecond));
  return gap && { ...gap, reason: "per-file", skipped: true };
}

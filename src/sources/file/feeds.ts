// How each kind of file is handed to an intake.
import type { Intake } from "../intake.js";
import type { CaptureFile } from "./data-file.js";
import type { JoinedFiles } from "./joined-files.js";
import { Landmarks } from "./landmarks.js";
import type { ListedFile } from "./list-files.js";
import type { InputFile } from "./open-input.js";
import type { Playback } from "./playback.js";

/** Small, since a piece of short lines makes many runs, and room is only checked between pieces. */
const READ_BYTES = 256 * 1024;

export interface Feed {
  listed: ListedFile;
  /** The part to read, in the units of a `Spot`. */
  from: number;
  end: number;
  /** Hands the file over from a place on, and yields the new place after each batch. */
  read(from: number, intake: Intake): AsyncIterable<number>;
}

export function payloadFeeds(playback: Playback, joined: JoinedFiles): Feed[] {
  const landmarks = new Landmarks(joined);
  const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, Math.ceil(playback.context.settings.buffer / 4)));
  return joined.pieces.map((piece) => ({
    listed: piece.listed,
    from: piece.from,
    end: piece.from + piece.bytes,
    async *read(from, intake) {
      for (let position = piece.start + Math.max(0, from - piece.from); position < piece.end; ) {
        let next = Math.min(position + buffer.length, landmarks.nextAfter(position), piece.end);
        const filled = await joined.read(buffer.subarray(0, next - position), position);
        if (playback.place.pass?.opened && intake.heldBytes === 0) playback.follow(piece, position);
        playback.tick(0);
        intake.bytes(buffer.subarray(0, filled), playback.seconds, playback.nanos);
        if (position + filled < next) {
          next = piece.end;
          intake.gap(playback.vanished(piece.listed, next - position - filled, null));
        }
        for (const { gap } of landmarks.within(position, next)) if (gap) intake.gap(gap);
        position = next;
        yield piece.from + position - piece.start;
      }
    },
  }));
}

export function captureFeeds(captures: InputFile<CaptureFile>[]): Feed[] {
  return captures.map(({ listed, file }) => ({
    listed,
    from: 0,
    end: file.records,
    async *read(from, intake) {
      // Fragments and interfaces make a capture readable only from its start.
      let calls = 0;
      const batches = file.read({
        datagram(data, seconds, nanos, addresses) {
          if (++calls > from) intake.datagram(data, seconds, nanos, addresses);
        },
        gap(gap) {
          if (++calls > from) intake.gap(gap);
        },
      });
      for await (const _ of batches) yield Math.max(from, calls);
    },
  }));
}

// The checkpoint: how far the source has come. It names files, since positions move when a folder changes.
import type { DatagramSettings } from "../../recipe/settings.js";
import { countWhile } from "../../system/count-while.js";
import type { RisingTimesState } from "../rising-times.js";
import type { WindowState } from "../window.js";
import type { Later } from "./later-files.js";
import { compareListed, type ListedFile } from "./list-files.js";
import type { SampleClockState } from "./sample-clock.js";

export interface Place {
  /** Passes that are finished. */
  passes: number;
  /** The pass under way. */
  pass?: PassState;
  /** The file that gave the first record, and its bytes before that record: the sinks get its header. */
  first?: { listed: ListedFile; skippedBytes: number };
  /** A pass gave nothing, so no further one would. */
  exhausted?: boolean;
  /** The input is bad from here on, as this message says. */
  failure?: string;
  /** The settings that the intake's state belongs to. */
  unwrapping: string;
  sampleClock?: SampleClockState;
  risingTimes?: RisingTimesState;
}

export interface PassState {
  spot?: Spot;
  later?: Later;
  /** It has given a record. */
  opened?: boolean;
  /** The next record gets `Flag.mark`. */
  mark?: boolean;
  /** What is left of `length`, where it is counted in bytes. */
  bytesLeft?: number;
  window?: WindowState;
  fileWindow?: WindowState;
  fileTimes?: RisingTimesState;
}

/** A place in one file: in payload bytes, or in a capture's datagrams and gaps. */
export interface Spot {
  listed: ListedFile;
  taken: number;
  /** Where the part to read ended when the place was stored. */
  end: number;
}

export interface Checkpoint {
  place: Place;
  intake: Uint8Array | undefined;
}

export function encodeCheckpoint(place: Place, intake: Uint8Array = new Uint8Array(0)): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(place)}\n`), intake]);
}

export function decodeCheckpoint(checkpoint: Buffer | undefined, settings: DatagramSettings): Checkpoint {
  const unwrapping = JSON.stringify([settings.rtp, settings.skip_bytes, settings.sequence]);
  if (!checkpoint) return { place: { passes: 0, unwrapping }, intake: undefined };
  const end = checkpoint.indexOf("\n");
  const place: Place = JSON.parse(checkpoint.toString("utf8", 0, end));
  const intake = place.unwrapping === unwrapping ? checkpoint.subarray(end + 1) : undefined;
  return { place: { ...place, unwrapping }, intake };
}

/** The stored file, or else the first that follows it in the order: `files.length` if none does. */
export function findSpot(files: readonly { listed: ListedFile }[], spot: Spot): { index: number; same: boolean } {
  const index = countWhile(files, ({ listed }) => compareListed(listed, spot.listed) < 0);
  const found = files[index];
  return { index, same: found !== undefined && compareListed(found.listed, spot.listed) === 0 };
}

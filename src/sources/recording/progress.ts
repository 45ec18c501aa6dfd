// The checkpoint: how far the source has come.
import type { StreamInfo } from "../../formats/stream-info.js";
import type { RecordingSourceSettings } from "../../recipe/settings.js";
import type { Place } from "../../recording/recording.js";
import type { RisingTimesState } from "../rising-times.js";
import type { SourceContext } from "../source.js";
import type { WindowState } from "../window.js";
import type { Bounds } from "./bounds.js";

export type RecordingContext = SourceContext<RecordingSourceSettings>;

export interface Progress {
  /** Found once, since the recording's start and end move while it is being written. */
  bounds: Bounds;
  /** Passes that are finished. */
  passes: number;
  /** Where the pass under way goes on. Absent until it has read a record. */
  place?: Place;
  /** A pass gave nothing, so no further one would. */
  exhausted?: boolean;
  times?: RisingTimesState;
  /** The time of the first record, for times that are counted from bytes. */
  countedFrom?: [seconds: number, nanos: number];
  origin?: StreamInfo["origin"];
  /** The latest stored records were messages. */
  messages?: boolean;
  window?: WindowState;
}

export function encodeCheckpoint(progress: Progress, intake: Uint8Array = new Uint8Array(0)): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(progress)}\n`), intake]);
}

export function decodeCheckpoint(checkpoint: Buffer): { progress: Progress; intake: Uint8Array | undefined } {
  const end = checkpoint.indexOf("\n") + 1;
  const intake = end < checkpoint.length ? checkpoint.subarray(end) : undefined;
  return { progress: JSON.parse(checkpoint.toString("utf8", 0, end)), intake };
}

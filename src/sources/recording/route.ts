// Decides what of a source's range is found by seeking, and what only by looking at records that are cut anew.
import type { Amount } from "../../formats/stream-info.js";
import type { RangeSettings } from "../../recipe/settings.js";
import type { Recording } from "../../recording/recording.js";
import { unitBytes } from "../intake/choose-framer.js";
import type { RecordingRange } from "./bounds.js";
import type { RecordingContext } from "./progress.js";
import { countedRate } from "./stream-facts.js";

export interface Route {
  seek: RecordingRange;
  alignBytes?: number;
  /** Set if the records are cut anew, to the part of the range that seeking cannot find. */
  recut?: RangeSettings;
}

/** The writer must already describe the stream. */
export function chooseRoute(context: RecordingContext, { info, allSegments }: Recording): Route {
  const { settings, writer } = context;
  const { start, end, offset, length, framing, samples } = settings;
  const isBytes = info?.messages === false;
  const isUnframed = isBytes && allSegments[0]?.recordBytes === 1;
  const isRecut = framing !== undefined || (isBytes && samples !== undefined);
  const alignBytes = isRecut && isBytes ? unitBytes(context) : undefined;
  const countsRecords = offset?.unit === "records" || length?.unit === "records";
  // Transport packets are found from any byte on. Lines, prefixes and frames only from where one is known to start.
  if (isRecut && alignBytes === undefined && (countsRecords || (isUnframed && framing !== "mpegts"))) {
    return { seek: { start, end }, recut: { offset, length } };
  }

  // Samples from a pipe or a connection carry the times of reads, which say little about where a second ends.
  const isPipedSamples = isBytes && info.clock === "arrival" && !info.extension && typeof framing !== "string";
  const rate = isPipedSamples ? writer.info.bytesPerSecond : info && countedRate(settings, info);
  const bytesIn = { bytes: undefined, ms: rate && rate / 1000, records: alignBytes, samples: writer.info.sampleBytes };
  const seekable = (amount: Amount | undefined): Amount | undefined => {
    const bytes = amount && bytesIn[amount.unit];
    // Without the rounding, a product such as 0.1 × 30 would reach one byte further.
    return bytes ? { unit: "bytes", value: Math.ceil(Number((amount.value * bytes).toPrecision(15))) } : amount;
  };
  const seek = { start, end, offset: seekable(offset), length: seekable(length) };
  return { seek, alignBytes, recut: isRecut ? {} : undefined };
}

import { NO_SAMPLE_FACTS, type StreamInfo, sampleFacts } from "../../formats/stream-info.js";
import { instantOf, parseInstant } from "../../formats/time.js";
import type { RecordingSourceSettings } from "../../recipe/settings.js";
import type { StoredRecords } from "../../recording/recording.js";

/** What a recording says about its stream, overridden by the recipe. `origin` is left to `originOf`. */
export function streamFacts(settings: RecordingSourceSettings, stored: StreamInfo): StreamInfo {
  const { origin: _, extension, header, keyframes, ...rest } = stored;
  const facts: StreamInfo = { ...NO_SAMPLE_FACTS, ...rest, meta: { ...stored.meta, ...settings.meta } };
  if (settings.framing === undefined) Object.assign(facts, { extension, header, keyframes });
  Object.assign(facts, statedSamples(settings, stored));
  if (stored.clock === "arrival") facts.clock = "stored";
  const rate = countedRate(settings, stored);
  return rate === undefined ? facts : { ...facts, clock: "samples", bytesPerSecond: rate };
}

function statedSamples({ samples }: RecordingSourceSettings, stored: StreamInfo): Partial<StreamInfo> {
  return samples ? sampleFacts({ ...samples, rate: samples.rate ?? stored.samples?.rate }) : {};
}

/** Set if times must be counted from the bytes, because the recording has none or the recipe gives another rate. */
export function countedRate(settings: RecordingSourceSettings, stored: StreamInfo): number | undefined {
  const { bytesPerSecond } = statedSamples(settings, stored);
  if (stored.clock === "none") return bytesPerSecond ?? settings.rate;
  return stored.clock === "samples" && bytesPerSecond !== stored.bytesPerSecond ? bytesPerSecond : undefined;
}

/** The header of the file that was recorded, for a stream that starts with these records. */
export function originOf(first: StoredRecords): StreamInfo["origin"] {
  const { origin, clock, bytesPerSecond, sampleBytes = 1 } = first.info;
  if (!origin) return undefined;
  const start = parseInstant(origin.start ?? "");
  if (start === undefined || clock !== "samples" || !bytesPerSecond) {
    return { ...origin, skippedBytes: origin.skippedBytes + first.start.offset };
  }
  // By time, since gaps and earlier runs lie between the header and this offset too.
  const seconds = Number(instantOf(first.secondsAt(0), first.nanosAt(0)) - start) / 1e9;
  return { ...origin, skippedBytes: Math.ceil(Math.round((seconds * bytesPerSecond) / sampleBytes) * sampleBytes) };
}

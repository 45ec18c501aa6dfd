import { type StreamInfo, sampleFacts } from "../formats/stream-info.js";
import type { SourceSettings } from "../recipe/settings.js";

/** What the recipe alone says about a stream. A file or recording source adds what its input says. */
export function initialInfo(settings: SourceSettings): StreamInfo {
  const { type, framing, samples, meta } = settings;
  const prefixed = typeof framing === "object" && "length_prefix" in framing;
  const info: StreamInfo = {
    messages: prefixed || (framing === undefined && (type === "udp" || type === "generate")),
    clock: "arrival",
    meta,
    ...(samples && sampleFacts(samples)),
  };
  if (type === "recording") info.clock = "stored";
  if (type === "file") info.clock = samples?.rate === undefined ? "none" : "samples";
  if (framing === "mpegts") info.extension = ".ts";
  if (framing === "vdif") info.extension = ".vdif";
  return info;
}

/** True where the input may bring framing, samples and header keys that the recipe does not give. */
export function inputBringsFacts(settings: SourceSettings): boolean {
  return settings.type === "file" || settings.type === "recording";
}

/** Bytes a second of the stream's own time, if the recipe says or implies it. */
export function expectedRate(settings: SourceSettings): number | undefined {
  const paced =
    "pace" in settings && settings.pace !== "none" && "rate" in settings.pace ? settings.pace.rate : undefined;
  return settings.rate ?? (settings.samples && sampleFacts(settings.samples).bytesPerSecond) ?? paced;
}

import type { FileSinkSettings, SourceSettings } from "../recipe/settings.js";
import type { Plan } from "./plan.js";
import { expectedRate } from "./stream-facts.js";

/** What a file sink will do while it records. A figure that the recipe does not determine is null. */
export interface Forecast {
  sink: string;
  source: string;
  bytes_per_second: number | null;
  files_per_hour: number | null;
  file_bytes: number | null;
  /** The size that retention settles at. */
  retained_bytes: number | null;
  /** How far back the recording then reaches. */
  retained_seconds: number | null;
  /** How long the source's buffer covers a full disk. */
  ride_out_seconds: number | null;
}

export function forecastPlan({ sources }: Plan): Forecast[] {
  return sources.flatMap((source) =>
    source.sinks.flatMap(({ name, settings }) =>
      settings.type === "file" ? [{ sink: name, source: source.name, ...forecastSink(settings, source.settings) }] : [],
    ),
  );
}

/** Works with NaN for the unknown, which every product and quotient passes on. */
function forecastSink({ rotate, keep }: FileSinkSettings, source: SourceSettings) {
  const rate = expectedRate(source) ?? Number.NaN;
  const limitBytes = least(rotate.size, rotate.records && rotate.records * recordBytes(source));
  const everySeconds = rotate.every && rotate.every / 1000;
  const fileSeconds = least(everySeconds, limitBytes / rate);
  const fileBytes = least(limitBytes, fileSeconds * rate);
  const ageSeconds = keep.age && keep.age / 1000;
  // Without rotation no file is sealed, so none is deleted.
  const rotates = (rotate.size ?? rotate.every ?? rotate.records) !== undefined;
  const retainedBytes = rotates
    ? least(keep.size, keep.files && keep.files * fileBytes, ageSeconds && ageSeconds * rate)
    : Number.NaN;
  return {
    bytes_per_second: known(rate),
    files_per_hour: known(3600 / fileSeconds),
    file_bytes: known(Math.round(fileBytes)),
    retained_bytes: known(Math.round(retainedBytes)),
    retained_seconds: rotates
      ? known(least(ageSeconds, retainedBytes / rate, keep.files && keep.files * fileSeconds))
      : null,
    ride_out_seconds: known(source.buffer / rate),
  };
}

function recordBytes(source: SourceSettings): number {
  const { framing } = source;
  if (typeof framing === "object" && "fixed" in framing) return framing.fixed;
  if (framing === "mpegts") return 188;
  return source.type === "generate" && !framing ? source.size : Number.NaN;
}

function least(...values: (number | undefined)[]): number {
  const finite = values.filter((value): value is number => Number.isFinite(value));
  return finite.length > 0 ? Math.min(...finite) : Number.NaN;
}

function known(value: number): number | null {
  return Number.isFinite(value) ? value : null;
}

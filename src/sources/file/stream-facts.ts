import { type StreamInfo, sampleFacts } from "../../formats/stream-info.js";
import type { FileSourceSettings } from "../../recipe/settings.js";
import { PermanentError } from "../../system/errors.js";
import type { DataFile } from "./data-file.js";
import { hasPcr } from "./find-pcr.js";
import type { Input } from "./open-input.js";

/** What a file's header says, overridden by the recipe. */
export function headerFacts(settings: FileSourceSettings, file: DataFile | undefined): Partial<StreamInfo> {
  const header = file?.info ?? {};
  const facts = { ...header, meta: { ...header.meta, ...settings.meta } };
  if (settings.samples) {
    const rate = settings.samples.rate ?? header.samples?.rate;
    Object.assign(facts, sampleFacts({ ...settings.samples, ...(rate === undefined ? {} : { rate }) }));
  }
  return facts;
}

/** The same, and where the stream's times come from. */
export function streamFacts(
  settings: FileSourceSettings,
  file: DataFile | undefined,
  ownTimes: boolean,
): Partial<StreamInfo> {
  const facts = headerFacts(settings, file);
  if (ownTimes) return { ...facts, clock: "stored" };
  if (facts.bytesPerSecond !== undefined) return { ...facts, clock: "samples" };
  if (!file || settings.pace === "none" || "rate" in settings.pace) return { ...facts, clock: "none" };
  if (settings.rate !== undefined) return { ...facts, clock: "samples", bytesPerSecond: settings.rate };
  throw noTimes(`"pace" follows the times of ${file.path}`, facts, ', or give "pace" as a rate');
}

/** True if the records themselves tell their times. */
export async function hasOwnTimes({ framing }: FileSourceSettings, input: Input): Promise<boolean> {
  return "captures" in input || framing === "vdif" || (framing === "mpegts" && (await hasPcr(input.payloads)));
}

export function noTimes(need: string, { sampleBytes }: Partial<StreamInfo>, otherWay = ""): PermanentError {
  const keys = sampleBytes
    ? '"samples.rate" or "rate"'
    : '"rate" (such as 8Mbit/s), "samples" with a rate, or a "framing" that finds times (mpegts with a PCR, vdif)';
  return new PermanentError(`${need}, but it has no times and no known rate: add ${keys} to the source${otherWay}`);
}

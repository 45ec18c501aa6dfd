import { instantFromMjd } from "../mjd.js";
import { commonMultiple, wholeBytes } from "../payload-layout.js";
import { MAX_RECORD_BYTES } from "../records.js";
import type { Meta, StreamInfo } from "../stream-info.js";
import { type Instant, parseInstant } from "../time.js";

export const USUAL_HEADER_BYTES = 4096;
export const MAX_HEADER_BYTES = 1024 * 1024;

/** They say where one file lies in an observation, so they do not pass to other files as `meta`. */
export const PLACE_KEYS = [
  ...["HEADER", "HDR_VERSION", "HDR_SIZE", "FILE_NAME", "FILE_NUMBER", "FILE_SIZE"],
  ...["UTC_START", "MJD_START", "PICOSECONDS", "OBS_OFFSET", "OBS_OVERLAP"],
];

/** The SigMF types that DADA's readers take NBIT to mean. */
export const COMPONENT_TYPES: Record<number, string> = { 8: "i8", 16: "i16_le", 32: "f32_le" };

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** A line as its key, the space after it, its value, and its comment with the space before that. */
export function splitLine(line: string): [key: string, space: string, value: string, rest: string] | undefined {
  const [head, key = "", space = ""] = /^[ \t]*([A-Za-z_][^\s#]*)([ \t]+)/.exec(line) ?? [];
  if (head === undefined) return undefined;
  const value = (line.slice(head.length).split("#", 1)[0] ?? "").trimEnd();
  return [key, space, value, line.slice(head.length + value.length)];
}

/** The text of a header, without its padding. */
export function headerText(header: Buffer): string {
  const end = header.indexOf(0);
  return header.toString("latin1", 0, end < 0 ? undefined : end);
}

/** Values that read back the same as numbers become numbers. Of a repeated key the first counts, as in psrdada. */
export function parseFields(text: string): Meta {
  const fields = new Map<string, string | number>();
  for (const line of text.split("\n")) {
    const [key, , value = ""] = splitLine(line) ?? [];
    if (key === undefined || value === "" || fields.has(key)) continue;
    fields.set(key, DECIMAL.test(value) && String(Number(value)) === value ? Number(value) : value);
  }
  return Object.fromEntries(fields);
}

/** Undefined for a key that is absent or `unset`, as templates leave them. */
export function wordOf(fields: Meta, key: string): string | undefined {
  const [word] = String(fields[key] ?? "")
    .trim()
    .split(/\s/, 1);
  return !word || /^(unset|none|unknown)$/i.test(word) ? undefined : word;
}

export class BadField extends Error {
  constructor(
    readonly key: string,
    readonly wanted: string,
  ) {
    super(`${key} must be ${wanted}`);
  }
}

function numberOf(fields: Meta, key: string, wanted: string, fits: (value: number) => boolean): number | undefined {
  const word = wordOf(fields, key);
  if (word === undefined) return undefined;
  if (!DECIMAL.test(word) || !fits(Number(word))) throw new BadField(key, wanted);
  return Number(word);
}

export function wholeNumberOf(fields: Meta, key: string, min: number, max = Number.MAX_SAFE_INTEGER) {
  const fits = (value: number) => Number.isInteger(value) && value >= min && value <= max;
  return numberOf(fields, key, `a whole number from ${min} to ${max}`, fits);
}

/** 0 stands for "not known" in some templates. */
function rateOf(fields: Meta, key: string): number | undefined {
  const fits = (value: number) => value === 0 || (value >= 1e-9 && value <= 1e15);
  return numberOf(fields, key, "a number from 1e-9 to 1e15", fits) || undefined;
}

/** The size and rate of samples. Throws `BadField`. */
export function sampleInfo(fields: Meta): Partial<StreamInfo> {
  // dspsr marks floats with a negative NBIT.
  const bits = Math.abs(wholeNumberOf(fields, "NBIT", -64, 64) ?? Number.NaN);
  if (bits === 0) throw new BadField("NBIT", "at least 1");
  const [ndim = 1, npol = 1, nchan = 1] = ["NDIM", "NPOL", "NCHAN"].map((key) =>
    wholeNumberOf(fields, key, 1, 2 ** 24),
  );
  const resolution = wholeNumberOf(fields, "RESOLUTION", 0) || 1;
  const statedRate = rateOf(fields, "BYTES_PER_SECOND");
  const microseconds = rateOf(fields, "TSAMP");

  const sampleBits = bits * ndim * npol * nchan;
  if (sampleBits > MAX_RECORD_BYTES * 8) throw new BadField("NCHAN", "small enough for one sample to fit in 16 MiB");
  const unitBytes = sampleBits ? wholeBytes(sampleBits) : 1;
  const blockBytes = commonMultiple(unitBytes, resolution);
  const info: Partial<StreamInfo> = { cutBytes: blockBytes <= MAX_RECORD_BYTES ? blockBytes : unitBytes };
  if (statedRate) info.bytesPerSecond = statedRate;
  if (!sampleBits) return info;

  const sampleBytes = sampleBits / 8;
  const impliedRate = microseconds && Number(((sampleBytes * 1e6) / microseconds).toPrecision(15));
  // A stream with a further axis, such as beams, is faster than these keys imply: its samples are not known.
  if (statedRate && impliedRate && Math.abs(statedRate / impliedRate - 1) > 0.01) return info;
  const bytesPerSecond = statedRate ?? impliedRate;
  Object.assign(info, { sampleBytes }, bytesPerSecond && { bytesPerSecond });
  const component = COMPONENT_TYPES[bits];
  if (component) {
    info.samples = {
      type: `${ndim === 2 ? "c" : "r"}${component}`,
      ...(bytesPerSecond && { rate: bytesPerSecond / sampleBytes }),
      channels: npol * nchan * (ndim === 2 ? 1 : ndim),
    };
  }
  return info;
}

/** The time of `OBS_OFFSET` 0. Throws `BadField`. */
export function observationStart(fields: Meta): Instant | undefined {
  const utc = wordOf(fields, "UTC_START");
  if (utc === undefined) {
    const mjd = numberOf(fields, "MJD_START", "a Modified Julian Date", (days) => days >= 0 && days < 1e6);
    return mjd ? instantFromMjd(mjd) : undefined;
  }
  const start = parseInstant(utc.replace(/^(\d{4}-\d\d-\d\d)-/, "$1T"));
  if (start === undefined) throw new BadField("UTC_START", "a time such as 2026-01-31-23:59:00");
  const picoseconds = utc.includes(".") ? 0 : (wholeNumberOf(fields, "PICOSECONDS", 0, 1e12) ?? 0);
  return start + BigInt(Math.round(picoseconds / 1000));
}

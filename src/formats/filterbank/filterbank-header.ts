import { FormatError, quoted } from "../format-error.js";
import { instantFromMjd } from "../mjd.js";
import { isRecordTime, wholeBytes } from "../payload-layout.js";
import { MAX_RECORD_BYTES } from "../records.js";
import type { Meta, StreamInfo } from "../stream-info.js";

type Kind = "int" | "double" | "text" | "byte" | "long" | "flag";

const KEYS: Record<Kind, string> = {
  int: "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs nbeams ibeam nbins",
  double: "tstart tsamp fch1 foff fchannel refdm refrm period az_start za_start src_raj src_dej",
  text: "source_name rawdatafile",
  byte: "signed",
  long: "npuls",
  flag: "FREQUENCY_START FREQUENCY_END",
};

export const KINDS = new Map(
  Object.entries(KEYS).flatMap(([kind, keys]) => keys.split(" ").map((key) => [key, kind as Kind] as const)),
);

/** They hold for one file, so they do not pass to other files as `meta`. */
export const PLACE_KEYS = ["tstart", "nsamples"];

export const MAX_TEXT_BYTES = 80;
/** Room for a table of 50,000 channel frequencies. */
export const MAX_HEADER_BYTES = 1024 * 1024;
const VALUE_BYTES = { int: 4, double: 8, byte: 1, long: 8, flag: 0 };

/** One keyword and its value, in the order of the file: `fchannel` repeats. */
export interface Entry {
  key: string;
  value: string | number;
  byte?: number;
}

export const SIGNATURE = encodeText("HEADER_START");

export function parseHeader(data: Buffer): { entries: Entry[]; bytes: number } {
  if (!data.subarray(0, SIGNATURE.length).equals(SIGNATURE)) throw new FormatError(0, "HEADER_START is missing");
  let position = SIGNATURE.length;
  const take = (bytes: number) => {
    if (position + bytes > data.length) throw new FormatError(data.length, "the header has no HEADER_END up to here");
    position += bytes;
    return data.subarray(position - bytes, position);
  };
  // The specification stops at 80 characters, but long paths in rawdatafile are common.
  const text = (maxBytes: number) => {
    const bytes = take(4).readInt32LE();
    if (bytes < 0 || bytes > maxBytes) throw new FormatError(position - 4, `a string cannot have ${bytes} characters`);
    return take(bytes).toString();
  };
  const entries: Entry[] = [];
  for (;;) {
    const byte = position;
    const key = text(MAX_TEXT_BYTES);
    if (key === "HEADER_END") return { entries, bytes: position };
    const kind = KINDS.get(key);
    if (!kind) throw new FormatError(byte, `the keyword ${quoted(key)} is unknown, and so is the size of its value`);
    entries.push({ key, value: kind === "text" ? text(4096) : decodeNumber(kind, take(VALUE_BYTES[kind])), byte });
  }
}

function decodeNumber(kind: Kind, data: Buffer): number {
  if (kind === "double") return data.readDoubleLE();
  if (kind === "long") return Number(BigInt.asIntN(53, data.readBigInt64LE()));
  return kind === "flag" ? 0 : data.readIntLE(0, data.length);
}

export function encodeHeader(entries: Entry[]): Buffer {
  const parts = entries.flatMap(({ key, value }) => [encodeText(key), encodeValue(KINDS.get(key) ?? "flag", value)]);
  return Buffer.concat([SIGNATURE, ...parts, encodeText("HEADER_END")]);
}

function encodeText(text: string): Buffer {
  const data = Buffer.alloc(4 + Buffer.byteLength(text));
  data.writeInt32LE(data.write(text, 4));
  return data;
}

function encodeValue(kind: Kind, value: string | number): Buffer {
  if (kind === "text") return encodeText(String(value));
  const data = Buffer.alloc(VALUE_BYTES[kind]);
  if (kind === "double") data.writeDoubleLE(Number(value));
  else if (kind === "long") data.writeBigInt64LE(BigInt(Number(value)));
  else if (kind !== "flag") data.writeIntLE(Number(value), 0, data.length);
  return data;
}

/** The keys that have one value each. */
export function fieldsOf(entries: Entry[]): Meta {
  const single = entries.filter(({ key }) => key !== "fchannel" && KINDS.get(key) !== "flag");
  // JSON has no NaN, which some writers leave in fields that they do not know.
  const plain = single.filter(({ value }) => typeof value === "string" || Number.isFinite(value));
  return Object.fromEntries(plain.map(({ key, value }) => [key, value]));
}

/** The first key whose value makes the data unreadable, and what it should be. */
export function absurdField({ nbits = 8, nchans = 1, nifs = 1, tsamp = 1, tstart = 0 }: Meta) {
  if (![1, 2, 4, 8, 16, 32, 64].includes(Number(nbits))) return { key: "nbits", wanted: "1, 2, 4, 8, 16, 32 or 64" };
  if (Number(nifs) < 1 || Number(nifs) > 1024) return { key: "nifs", wanted: "from 1 to 1024" };
  if (Number(nchans) < 1 || Number(nchans) * Number(nifs) * Number(nbits) > MAX_RECORD_BYTES * 8) {
    return { key: "nchans", wanted: "at least 1, with a spectrum of at most 16 MiB" };
  }
  if (!(Number(tsamp) >= 1e-15 && Number(tsamp) <= 1e6)) return { key: "tsamp", wanted: "from 1e-15 to 1e6 seconds" };
  if (!(Number(tstart) >= 0 && Number(tstart) < 1e6)) return { key: "tstart", wanted: "a Modified Julian Date" };
  return undefined;
}

/** Undefined also for the `tstart` of simulated data, such as 0. */
export function startOf({ tstart }: Meta) {
  const start = tstart === undefined ? undefined : instantFromMjd(Number(tstart));
  return start !== undefined && isRecordTime(start) ? start : undefined;
}

/** The size and rate of spectra, from fields that are not absurd. */
export function spectrumInfo({ nbits, nchans = 1, nifs = 1, tsamp, signed = 0 }: Meta) {
  const channels = Number(nchans) * Number(nifs);
  const bits = channels * Number(nbits);
  const rate = tsamp === undefined ? undefined : 1 / Number(tsamp);
  // SIGPROC writes a positive `signed` for unsigned bytes.
  const type = { 8: Number(signed) < 0 ? "ri8" : "ru8", 16: "ru16_le", 32: "rf32_le", 64: "rf64_le" }[Number(nbits)];
  return {
    sampleBytes: bits / 8,
    cutBytes: wholeBytes(bits),
    ...(rate && { bytesPerSecond: (rate * bits) / 8 }),
    ...(type && { samples: { type, ...(rate && { rate }), channels } }),
  } satisfies Partial<StreamInfo>;
}

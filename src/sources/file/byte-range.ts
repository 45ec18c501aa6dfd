// Turns `offset` and `length` into bytes wherever sizes are enough to do so.
import { type Amount, type StreamInfo, withoutSamples } from "../../formats/stream-info.js";
import type { RangeSettings } from "../../recipe/settings.js";
import { messageOf, PermanentError } from "../../system/errors.js";
import { humanAmount } from "../window.js";
import { noTimes } from "./stream-facts.js";

/** How the other units relate to bytes. */
export interface Scale {
  info: StreamInfo;
  /** The size of every record, if they are all alike. */
  unitBytes: number | undefined;
  /** The source's `rate`, for input that has no times. */
  rate: number | undefined;
}

/** The same range, with each amount in bytes unless only the records can tell. `prefix` is for errors. */
export function inBytes({ offset, length }: RangeSettings, scale: Scale, prefix = ""): RangeSettings {
  const from = offset && convert(offset, scale, `${prefix}offset`);
  const span = length && convert(length, scale, `${prefix}length`);
  if (offset && from?.unit === "bytes" && length?.unit === offset.unit) {
    // The end is rounded as an offset would be, so that ranges that adjoin share no sample.
    const end = convert({ unit: offset.unit, value: offset.value + length.value }, scale, `${prefix}length`);
    return { offset: from, length: { unit: "bytes", value: end.value - from.value } };
  }
  return { offset: from, length: span };
}

function convert(amount: Amount, { info, unitBytes, rate }: Scale, key: string): Amount {
  if (amount.unit === "records" && unitBytes) return { unit: "bytes", value: amount.value * unitBytes };
  if (amount.unit === "ms" && info.clock !== "stored") {
    const bytesPerSecond = info.bytesPerSecond ?? rate;
    if (bytesPerSecond === undefined) throw noTimes(`"${key}" asks for a time in the input`, info);
    const step = unitBytes ?? 1;
    // Without the margin, an error in the last digit would move the edge by a whole sample.
    const steps = Math.ceil(((amount.value * bytesPerSecond) / 1000 / step) * (1 - 1e-15));
    return { unit: "bytes", value: steps * step };
  }
  try {
    return withoutSamples(amount, info, key);
  } catch (error) {
    throw new PermanentError(messageOf(error));
  }
}

export function roundDown(bytes: number, unitBytes: number): number {
  return bytes - (bytes % unitBytes);
}

export function roundUp(bytes: number, unitBytes: number): number {
  return roundDown(bytes + unitBytes - 1, unitBytes);
}

/** How much there is. Only `bytes` is always known. */
export interface InputSize {
  bytes: number;
  records?: number;
  ms?: number;
}

export function sizeOf(bytes: number, { info, unitBytes, rate }: Scale): InputSize {
  const bytesPerSecond = info.bytesPerSecond ?? rate;
  return {
    bytes,
    records: unitBytes && Math.ceil(bytes / unitBytes),
    ms: bytesPerSecond && (bytes / bytesPerSecond) * 1000,
  };
}

/** The error for an offset beyond the input, with the real size in bytes and in the offset's own unit. */
export function pastTheEnd(key: string, offset: Amount, input: string, size: InputSize, info: StreamInfo): Error {
  const { unit } = offset;
  const samples = Math.floor(size.bytes / (info.sampleBytes ?? 1));
  const value = unit === "samples" ? samples : unit === "bytes" ? undefined : size[unit];
  const inUnit = value === undefined ? "" : `${humanAmount({ unit, value })} in `;
  return new PermanentError(
    `"${key}" is ${humanAmount(offset)}, which is past the end of ${input}: ` +
      `the real size is ${inUnit}${humanAmount({ unit: "bytes", value: size.bytes })}`,
  );
}

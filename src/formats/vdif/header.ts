// The header of a VDIF frame, read in place: little-endian 32-bit words. `at` is where it starts.

/** A legacy header, and the part of a full one that holds the length. */
export const SHORT_HEADER_BYTES = 16;
const FULL_HEADER_BYTES = 32;
/** The epochs, in half-years since 2000, that began just after a leap second. */
const LEAP_EPOCHS = [12, 18, 25, 31, 34];

export function isInvalid(data: Buffer, at: number): boolean {
  return data.readUInt32LE(at) >>> 31 === 1;
}

export function headerBytes(data: Buffer, at: number): number {
  return data.readUInt32LE(at) & 0x4000_0000 ? SHORT_HEADER_BYTES : FULL_HEADER_BYTES;
}

/** With the header. */
export function frameBytes(data: Buffer, at: number): number {
  return data.readUIntLE(at + 8, 3) * 8;
}

/** Version, channels and length together: the same for all frames of a thread. */
export function shapeOf(data: Buffer, at: number): number {
  return data.readInt32LE(at + 8);
}

export function threadOf(data: Buffer, at: number): number {
  return data.readUInt16LE(at + 14) & 0x3ff;
}

export function stationOf(data: Buffer, at: number): number {
  return data.readUInt16LE(at + 12);
}

/** Counts from 0 in each second. */
export function frameNumber(data: Buffer, at: number): number {
  return data.readUIntLE(at + 4, 3);
}

const EPOCH_SECONDS = Array.from({ length: 64 }, (_, epoch) => Date.UTC(2000, epoch * 6) / 1000);

/** Seconds since 1970. VDIF counts leap seconds and that scale does not, so those since the epoch are taken off. */
export function frameSecond(data: Buffer, at: number): number {
  const epoch = data.readUInt8(at + 7) & 0x3f;
  let second = (EPOCH_SECONDS[epoch] ?? 0) + (data.readUInt32LE(at) & 0x3fff_ffff);
  for (const leap of LEAP_EPOCHS) if (leap > epoch && second > (EPOCH_SECONDS[leap] ?? 0)) second--;
  return second;
}

export function samplesPerFrame(data: Buffer, at: number): number {
  const format = data.readUInt8(at + 15);
  const sampleBits = (((format >> 2) & 0x1f) + 1) * (format & 0x80 ? 2 : 1) * 2 ** (data.readUInt8(at + 11) & 0x1f);
  return ((frameBytes(data, at) - headerBytes(data, at)) * 8) / sampleBits;
}

/** Samples a second, which only extended data versions 1 and 3 state; otherwise 0. Needs the whole header. */
export function statedSampleRate(data: Buffer, at: number): number {
  if (headerBytes(data, at) === SHORT_HEADER_BYTES) return 0;
  const word = data.readUInt32LE(at + 16);
  if (word >>> 24 !== 1 && word >>> 24 !== 3) return 0;
  // The field is the bandwidth, which takes two real samples or one complex.
  return (word & 0x7f_ffff) * (word & 0x80_0000 ? 1e6 : 1e3) * (data.readUInt8(at + 15) & 0x80 ? 1 : 2);
}

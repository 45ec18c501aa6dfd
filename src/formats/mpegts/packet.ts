// The fields of one transport packet, read in place. `at` is the index of its sync byte.

export const SYNC_BYTE = 0x47;
export const PACKET_BYTES = 188;
export const PID_COUNT = 0x2000;
export const NULL_PID = 0x1fff;

/** Bits of the adaptation field's flags. */
export const Adaptation = { discontinuity: 0x80, randomAccess: 0x40, pcr: 0x10 } as const;

export function pidOf(data: Buffer, at: number): number {
  return (((data[at + 1] ?? 0) & 0x1f) << 8) | (data[at + 2] ?? 0);
}

/** The receiver that passed it on could not correct it, so none of its fields can be trusted. */
export function hasError(data: Buffer, at: number): boolean {
  return ((data[at + 1] ?? 0) & 0x80) !== 0;
}

/** A PES packet or a table section starts in it. */
export function startsUnit(data: Buffer, at: number): boolean {
  return ((data[at + 1] ?? 0) & 0x40) !== 0;
}

export function isScrambled(data: Buffer, at: number): boolean {
  return ((data[at + 3] ?? 0) & 0xc0) !== 0;
}

export function hasPayload(data: Buffer, at: number): boolean {
  return ((data[at + 3] ?? 0) & 0x10) !== 0;
}

export function counterOf(data: Buffer, at: number): number {
  return (data[at + 3] ?? 0) & 0x0f;
}

export function adaptationFlags(data: Buffer, at: number): number {
  return (data[at + 3] ?? 0) & 0x20 && data[at + 4] !== 0 ? (data[at + 5] ?? 0) : 0;
}

/** The packet's end if it has no payload. */
export function payloadStart(data: Buffer, at: number): number {
  if (!hasPayload(data, at)) return at + PACKET_BYTES;
  return at + ((data[at + 3] ?? 0) & 0x20 ? Math.min(PACKET_BYTES, 5 + (data[at + 4] ?? 0)) : 4);
}

/** The program clock reference in 27 MHz ticks, or -1. */
export function pcrOf(data: Buffer, at: number): number {
  if (!(adaptationFlags(data, at) & Adaptation.pcr) || (data[at + 4] ?? 0) < 7 || hasError(data, at)) return -1;
  const low = data.readUInt16BE(at + 10);
  return (data.readUInt32BE(at + 6) * 2 + (low >> 15)) * 300 + (low & 0x1ff);
}

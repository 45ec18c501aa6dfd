// The RTP header (RFC 3550), read in place.

const FIXED_HEADER_BYTES = 12;
const VERSION_2 = 0x80;
const PADDING = 0x20;
const EXTENSION = 0x10;

export function isRtcp(packet: Buffer): boolean {
  const type = packet[1] ?? 0;
  return type >= 192 && type <= 223 && ((packet[0] ?? 0) & 0xc0) === VERSION_2;
}

/** Where the payload starts, after any CSRCs and extension. -1 if this is no RTP packet. */
export function rtpPayloadStart(packet: Buffer): number {
  const first = packet[0] ?? 0;
  if ((first & 0xc0) !== VERSION_2) return -1;
  let start = FIXED_HEADER_BYTES + 4 * (first & 0x0f);
  if (first & EXTENSION) start += start + 4 <= packet.length ? 4 + 4 * packet.readUInt16BE(start + 2) : 4;
  return start <= packet.length ? start : -1;
}

/** Where the payload ends, before any padding. Less than its start if the padding is impossible. */
export function rtpPayloadEnd(packet: Buffer): number {
  return (packet[0] ?? 0) & PADDING ? packet.length - (packet[packet.length - 1] ?? 0) : packet.length;
}

export function rtpSequence(packet: Buffer): number {
  return packet.readUInt16BE(2);
}

/** The SSRC. */
export function rtpSender(packet: Buffer): number {
  return packet.readInt32BE(8);
}

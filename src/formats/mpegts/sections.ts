import { PACKET_BYTES, payloadStart, startsUnit } from "./packet.js";
import { syncOffset } from "./sync.js";

/** The most that a PAT or PMT may have. */
const MAX_SECTION_BYTES = 1024;
const MAX_SECTION_PACKETS = 8;
const STUFFING = 0xff;

/** Gets a whole section and the packets that carried it. Both are valid only during the call. */
export type SectionListener = (section: Buffer, packets: Buffer) => void;

/** Joins the table sections of one PID, which may span packets or share one. */
export class SectionReader {
  private readonly section = Buffer.alloc(MAX_SECTION_BYTES + PACKET_BYTES);
  private readonly packets = Buffer.alloc(MAX_SECTION_PACKETS * 204);
  private sectionBytes = 0;
  private packetBytes = 0;

  constructor(private readonly listener: SectionListener) {}

  take(data: Buffer, at: number, size: number): void {
    const packet = data.subarray(at - syncOffset(size), at - syncOffset(size) + size);
    const start = payloadStart(data, at);
    const end = at + PACKET_BYTES;
    if (start === end) return;
    if (!startsUnit(data, at)) {
      if (this.sectionBytes > 0) this.add(data, start, end, packet);
      return;
    }
    let next = Math.min(end, start + 1 + (data[start] ?? 0));
    if (this.sectionBytes > 0) this.add(data, start + 1, next, packet);
    this.drop();
    while (next < end && data[next] !== STUFFING) next = this.add(data, next, end, packet);
  }

  /** Returns where the section ended in `data`, or `to` if it did not. */
  private add(data: Buffer, from: number, to: number, packet: Buffer): number {
    const before = this.sectionBytes;
    this.sectionBytes += data.copy(this.section, before, from, to);
    const length = this.sectionBytes < 3 ? MAX_SECTION_BYTES : 3 + (this.section.readUInt16BE(1) & 0xfff);
    if (length > MAX_SECTION_BYTES || this.packetBytes + packet.length > this.packets.length) {
      this.drop();
      return to;
    }
    this.packetBytes += packet.copy(this.packets, this.packetBytes);
    if (this.sectionBytes < length) return to;
    this.listener(this.section.subarray(0, length), this.packets.subarray(0, this.packetBytes));
    this.drop();
    return from + length - before;
  }

  private drop(): void {
    this.sectionBytes = 0;
    this.packetBytes = 0;
  }
}

/** The CRC-32 of MPEG-2, which is not zlib's. It is 0 over a whole, undamaged section. */
export function sectionCrc(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
  }
  return crc >>> 0;
}

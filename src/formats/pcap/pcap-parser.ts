import { FormatError } from "../format-error.js";
import { MAX_RECORD_BYTES } from "../records.js";
import { PacketParser } from "./packet-parser.js";

export const FILE_HEADER_BYTES = 24;
export const NANOSECOND_MAGIC = 0xa1b23c4d;
/** The most that libpcap captures of a packet. */
export const USUAL_SNAPLEN = 262_144;

/** The last comes from a patched libpcap that some routers still run. */
const VARIANTS = new Map([
  [0xa1b2c3d4, { nanosPerTick: 1000, recordHeaderBytes: 16 }],
  [NANOSECOND_MAGIC, { nanosPerTick: 1, recordHeaderBytes: 16 }],
  [0xa1b2cd34, { nanosPerTick: 1000, recordHeaderBytes: 24 }],
]);

export function isPcap(head: Buffer): boolean {
  return head.length >= 4 && (VARIANTS.has(head.readUInt32LE()) || VARIANTS.has(head.readUInt32BE()));
}

export class PcapParser extends PacketParser {
  private variant = { nanosPerTick: 1, recordHeaderBytes: 16 };
  private maxCapturedBytes = USUAL_SNAPLEN;

  protected blockBytes(data: Buffer, at: number): number {
    if (this.position === 0) return FILE_HEADER_BYTES;
    const { recordHeaderBytes } = this.variant;
    if (at + recordHeaderBytes > data.length) return recordHeaderBytes;
    const captured = this.u32(data, at + 8);
    if (captured > this.maxCapturedBytes) {
      throw new FormatError(
        this.position + 8,
        `a packet claims ${captured} bytes, and the most is ${this.maxCapturedBytes}`,
      );
    }
    return recordHeaderBytes + captured;
  }

  protected parseBlock(data: Buffer, at: number, bytes: number): void {
    if (this.position === 0) {
      this.parseFileHeader(data.subarray(at));
      return;
    }
    const { nanosPerTick, recordHeaderBytes } = this.variant;
    const nanos = this.u32(data, at + 4) * nanosPerTick;
    this.packet.seconds = Math.min(0xffffffff, this.u32(data, at) + Math.floor(nanos / 1e9));
    this.packet.nanos = nanos % 1e9;
    this.emit(data, at + recordHeaderBytes, bytes - recordHeaderBytes);
  }

  protected checkStarted(size: number): void {
    if (this.position === 0) throw new FormatError(size, "the file ends inside its header");
  }

  private parseFileHeader(header: Buffer): void {
    this.littleEndian = VARIANTS.has(header.readUInt32LE());
    const variant = VARIANTS.get(this.u32(header, 0));
    if (!variant) throw new FormatError(0, `${header.toString("hex", 0, 4)} is not the magic number of a pcap file`);
    if (this.u16(header, 4) !== 2) throw new FormatError(4, `the version is ${this.u16(header, 4)}, but must be 2`);
    this.variant = variant;
    this.maxCapturedBytes = Math.min(MAX_RECORD_BYTES, Math.max(USUAL_SNAPLEN, this.u32(header, 16)));
    this.packet.linkType = this.u32(header, 20) & 0xffff;
  }
}

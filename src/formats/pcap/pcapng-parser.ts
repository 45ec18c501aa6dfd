import { FormatError } from "../format-error.js";
import { isRecordTime } from "../payload-layout.js";
import { MAX_RECORD_BYTES } from "../records.js";
import { NANOS_PER_SECOND } from "../time.js";
import { PacketParser } from "./packet-parser.js";

const [SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET] = [0x0a0d0d0a, 1, 2, 3, 6];
const LEAST_BYTES: Record<number, number> = {
  [SECTION]: 28,
  [INTERFACE]: 20,
  [OLD_PACKET]: 32,
  [SIMPLE_PACKET]: 16,
  [PACKET]: 32,
};
const EMPTY_BLOCK_BYTES = 12;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const [END_OF_OPTIONS, RESOLUTION_OPTION, OFFSET_OPTION] = [0, 9, 14];
const MAX_INTERFACES = 65_536;

interface Interface {
  linkType: number;
  snaplen: number;
  ticksPerSecond: bigint;
  offsetNanos: bigint;
}

export function isPcapng(head: Buffer): boolean {
  return head.length >= 12 && head.readUInt32LE() === SECTION && hasByteOrderMagic(head, 0);
}

function hasByteOrderMagic(data: Buffer, at: number): boolean {
  return data.readUInt32LE(at + 8) === BYTE_ORDER_MAGIC || data.readUInt32BE(at + 8) === BYTE_ORDER_MAGIC;
}

export class PcapngParser extends PacketParser {
  private interfaces: Interface[] = [];

  protected blockBytes(data: Buffer, at: number): number {
    if (at + EMPTY_BLOCK_BYTES > data.length) return EMPTY_BLOCK_BYTES;
    const type = this.u32(data, at);
    if (type === SECTION) {
      if (!hasByteOrderMagic(data, at)) throw this.error(8, "a section lacks the byte-order magic");
      this.littleEndian = data.readUInt32LE(at + 8) === BYTE_ORDER_MAGIC;
    } else if (this.position === 0) throw this.error(0, "a pcapng file starts with a section header");
    const bytes = this.u32(data, at + 4);
    if (bytes % 4 !== 0 || bytes < (LEAST_BYTES[type] ?? EMPTY_BLOCK_BYTES) || bytes > MAX_RECORD_BYTES) {
      throw this.error(4, `a block of type ${type} cannot have ${bytes} bytes`);
    }
    return bytes;
  }

  protected parseBlock(data: Buffer, at: number, bytes: number): void {
    if (this.u32(data, at + bytes - 4) !== bytes) throw this.error(bytes - 4, "the two lengths of a block differ");
    const type = this.u32(data, at);
    if (type === PACKET) this.parsePacket(data, at, bytes, this.u32(data, at + 8));
    else if (type === OLD_PACKET) this.parsePacket(data, at, bytes, this.u16(data, at + 8));
    else if (type === INTERFACE) this.parseInterface(data.subarray(at, at + bytes - 4));
    else if (type === SIMPLE_PACKET) {
      // It has no time, so it keeps that of the packet before it.
      const { snaplen } = this.useInterface(0);
      this.emit(data, at + 12, Math.min(this.u32(data, at + 8), bytes - 16, snaplen || bytes));
    } else if (type === SECTION) {
      if (this.u16(data, at + 12) !== 1)
        throw this.error(12, `the version is ${this.u16(data, at + 12)}, but must be 1`);
      this.interfaces = [];
    }
  }

  protected checkStarted(size: number): void {
    if (this.position === 0) throw new FormatError(size, "the file ends inside its section header");
  }

  private parsePacket(data: Buffer, at: number, bytes: number, interfaceId: number): void {
    const { ticksPerSecond, offsetNanos } = this.useInterface(interfaceId);
    const captured = this.u32(data, at + 20);
    if (captured > bytes - 32) throw this.error(20, `a packet claims ${captured} bytes in a block of ${bytes}`);
    const ticks = (BigInt(this.u32(data, at + 12)) << 32n) + BigInt(this.u32(data, at + 16));
    const time = (ticks * NANOS_PER_SECOND) / ticksPerSecond + offsetNanos;
    if (!isRecordTime(time)) throw this.error(12, "a packet's time is not between 1970 and 2106");
    this.packet.seconds = Number(time / NANOS_PER_SECOND);
    this.packet.nanos = Number(time % NANOS_PER_SECOND);
    this.emit(data, at + 28, captured);
  }

  private useInterface(id: number): Interface {
    const found = this.interfaces[id];
    if (!found) throw this.error(8, `a packet names interface ${id}, which its section does not describe`);
    this.packet.linkType = found.linkType;
    return found;
  }

  private parseInterface(block: Buffer): void {
    if (this.interfaces.length === MAX_INTERFACES)
      throw this.error(0, `a section has over ${MAX_INTERFACES} interfaces`);
    const added = {
      linkType: this.u16(block, 8),
      snaplen: this.u32(block, 12),
      ticksPerSecond: 1_000_000n,
      offsetNanos: 0n,
    };
    for (let at = 16; at + 4 <= block.length && this.u16(block, at) !== END_OF_OPTIONS; ) {
      const [code, bytes] = [this.u16(block, at), this.u16(block, at + 2)];
      if (at + 4 + bytes > block.length) throw this.error(at + 2, "an option is longer than its block");
      if (code === RESOLUTION_OPTION && bytes === 1) {
        const power = block.readUInt8(at + 4);
        added.ticksPerSecond = (power & 0x80 ? 2n : 10n) ** BigInt(power & 0x7f);
      } else if (code === OFFSET_OPTION && bytes === 8) {
        const seconds = this.littleEndian ? block.readBigInt64LE(at + 4) : block.readBigInt64BE(at + 4);
        added.offsetNanos = seconds * NANOS_PER_SECOND;
      }
      at += 4 + Math.ceil(bytes / 4) * 4;
    }
    this.interfaces.push(added);
  }

  private error(offset: number, problem: string): FormatError {
    return new FormatError(this.position + offset, problem);
  }
}

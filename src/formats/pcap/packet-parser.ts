import type { Warn } from "../payload-layout.js";

/** One captured frame. The parser uses the same object for all of them. */
export interface Packet {
  data: Buffer;
  start: number;
  end: number;
  linkType: number;
  seconds: number;
  nanos: number;
}

/** Cuts a capture, given in pieces of any size, into its blocks. Subclasses know the layout of those. */
export abstract class PacketParser {
  /** Where the block being parsed starts in the file. */
  protected position = 0;
  protected littleEndian = true;
  protected readonly packet: Packet = { data: Buffer.alloc(0), start: 0, end: 0, linkType: 0, seconds: 0, nanos: 0 };
  private pieces: Buffer[] = [];
  private heldBytes = 0;
  private neededBytes = 1;

  constructor(protected readonly onPacket: (packet: Packet) => void) {}

  /** The length of the block at `at`; or, if too little of it is there to tell, any length that would be enough. */
  protected abstract blockBytes(data: Buffer, at: number): number;
  protected abstract parseBlock(data: Buffer, at: number, bytes: number): void;
  /** Throws if a file that ends here has no header. */
  protected abstract checkStarted(size: number): void;

  /** The piece is the caller's again on return. */
  push(piece: Buffer): void {
    let rest = piece;
    // Only a block that straddles two pieces is copied.
    while (this.heldBytes > 0) {
      const taken = rest.subarray(0, this.neededBytes - this.heldBytes);
      rest = rest.subarray(taken.length);
      this.hold(taken);
      if (this.heldBytes < this.neededBytes) return;
      const joined = Buffer.concat(this.pieces);
      this.pieces = [];
      this.heldBytes = 0;
      this.parse(joined);
    }
    this.parse(rest);
  }

  end(warn: Warn): void {
    this.checkStarted(this.position + this.heldBytes);
    if (this.heldBytes > 0) warn(`it is truncated: the record at byte ${this.position} is incomplete, and is left out`);
  }

  private parse(data: Buffer): void {
    for (let at = 0; at < data.length; ) {
      const bytes = this.blockBytes(data, at);
      if (at + bytes > data.length) {
        this.neededBytes = bytes;
        this.hold(data.subarray(at));
        return;
      }
      this.parseBlock(data, at, bytes);
      at += bytes;
      this.position += bytes;
    }
  }

  private hold(data: Buffer): void {
    this.pieces.push(Buffer.from(data));
    this.heldBytes += data.length;
  }

  protected u16(data: Buffer, at: number): number {
    return this.littleEndian ? data.readUInt16LE(at) : data.readUInt16BE(at);
  }

  protected u32(data: Buffer, at: number): number {
    return this.littleEndian ? data.readUInt32LE(at) : data.readUInt32BE(at);
  }

  protected emit(data: Buffer, start: number, bytes: number): void {
    this.packet.data = data;
    this.packet.start = start;
    this.packet.end = start + bytes;
    this.onPacket(this.packet);
  }
}

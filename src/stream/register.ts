import type { Memory } from "../system/memory.js";
import type { Area } from "./layout.js";
import type { Position } from "./stream.js";

const PAGE_BYTES = 4096;
/** A position, one more number, and the length of the blob that follows. */
const FIXED_BYTES = 6 * 8;
const NO_BLOB = new Uint8Array(0);

interface Side {
  bytes: Buffer;
  numbers: Float64Array;
}

/**
 * A value that a kill at any instruction leaves either old or new: it is written to the side that is not in use,
 * and one store then switches sides.
 */
export class Register {
  /** A number beside the value, for a thread that cannot call `write`. */
  readonly spare: Float64Array;
  /** 0 before the first write, then 1 or 2. */
  private readonly current: Int32Array;
  private readonly sides: (Side | undefined)[] = [];
  private readonly sideBytes: number;

  constructor(
    private readonly memory: Memory,
    private readonly area: Area,
  ) {
    const { buffer } = memory.region(area.offset, 16);
    this.current = new Int32Array(buffer, 0, 1);
    this.spare = new Float64Array(buffer, 8, 1);
    this.sideBytes = area.bytes / 2 - PAGE_BYTES;
  }

  read(): { position: Position; extra: number; blob: Buffer } | undefined {
    const current = this.current[0];
    if (!current) return undefined;
    const [entry = 0, records = 0, bytes = 0, lost = 0, extra = 0, blobBytes = 0] = this.side(current, 0).numbers;
    const blob = this.side(current, blobBytes).bytes.subarray(FIXED_BYTES, FIXED_BYTES + blobBytes);
    return { position: { entry, records, bytes, lost }, extra, blob: Buffer.from(blob) };
  }

  write(position: Position, extra = 0, blob: Uint8Array = NO_BLOB): void {
    const next = this.current[0] === 1 ? 2 : 1;
    const { bytes, numbers } = this.side(next, blob.length);
    numbers[0] = position.entry;
    numbers[1] = position.records;
    numbers[2] = position.bytes;
    numbers[3] = position.lost;
    numbers[4] = extra;
    numbers[5] = blob.length;
    bytes.set(blob, FIXED_BYTES);
    Atomics.store(this.current, 0, next);
  }

  private side(which: number, blobBytes: number): Side {
    const needed = FIXED_BYTES + blobBytes;
    const known = this.sides[which];
    if (known && known.bytes.length >= needed) return known;
    if (needed > this.sideBytes) throw new Error(`${blobBytes} bytes of state do not fit in the ring`);
    const offset = this.area.offset + PAGE_BYTES + (which - 1) * this.sideBytes;
    const bytes = this.memory.region(offset, Math.min(this.sideBytes, Math.max(PAGE_BYTES, needed * 2)));
    const side = { bytes, numbers: new Float64Array(bytes.buffer, 0, FIXED_BYTES / 8) };
    this.sides[which] = side;
    return side;
  }
}

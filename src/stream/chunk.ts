import { ADDRESS_BYTES, type Gap } from "../formats/records.js";
import type { StreamInfo } from "../formats/stream-info.js";
import type { Memory } from "../system/memory.js";
import { ORIGIN, type Position } from "./stream.js";

/** Each entry counts as at least this much of the `buffer`, which bounds the tables of a stream of tiny records. */
export const MIN_ENTRY_BYTES = 64;
const MAX_ENTRIES = 8192;

/** Columns of the entry table. Ends count from the chunk's start. A gap keeps its text's place in the time columns. */
export const BYTE_END = 0;
export const RECORD_END = 1;
export const SECONDS = 2;
export const NANOS = 3;
export const FLAGS = 4;
const COLUMNS = 5;

export const PUBLIC_FLAGS = 0xff;
export const HAS_ADDRESSES = 0x100;
const IS_GAP = 0x200;

/** The header is the next chunk's offset, the shape, the length of the facts, and the start position. */
const Header = { next: 0, infoBytes: 3 } as const;
const HEADER_NUMBERS = 8;

export interface ChunkShape {
  payloadBytes: number;
  infoRoom: number;
}

function layoutOf({ payloadBytes, infoRoom }: ChunkShape) {
  const maxEntries = Math.min(MAX_ENTRIES, payloadBytes / MIN_ENTRY_BYTES);
  const table = HEADER_NUMBERS * 8 + infoRoom;
  const addresses = table + maxEntries * COLUMNS * 4;
  const payload = Math.ceil((addresses + maxEntries * ADDRESS_BYTES) / 4096) * 4096;
  return { maxEntries, table, addresses, payload, totalBytes: payload + payloadBytes };
}

export function chunkBytes(shape: ChunkShape): number {
  return layoutOf(shape).totalBytes;
}

/**
 * One piece of a ring: the stream's facts, a table of entries (runs and gaps), and their payload. Payload grows from
 * the front of its area and the text of gaps from the back, so that the payload has no holes.
 */
export class Chunk {
  readonly payload: Buffer;
  readonly maxEntries: number;
  private readonly header: Float64Array;
  private readonly infoText: Buffer;
  private readonly table: Uint32Array;
  private readonly addresses: Buffer;

  start: Position = ORIGIN;
  info!: StreamInfo;
  entries = 0;
  usedBytes = 0;
  usedRecords = 0;
  /** Where the text of gaps begins. */
  private ceiling = 0;
  /** Which entries are gaps, in order. */
  gaps: number[] = [];
  pins = 0;
  /** Set once the ring has let go of a chunk that is still pinned. */
  whenUnpinned: (() => void) | undefined;

  constructor(
    memory: Memory,
    readonly offset: number,
    readonly shape: ChunkShape,
  ) {
    const { maxEntries, table, addresses, payload, totalBytes } = layoutOf(shape);
    const whole = memory.region(offset, totalBytes);
    this.maxEntries = maxEntries;
    this.header = new Float64Array(whole.buffer, 0, HEADER_NUMBERS);
    this.infoText = whole.subarray(HEADER_NUMBERS * 8, table);
    this.table = new Uint32Array(whole.buffer, table, maxEntries * COLUMNS);
    this.addresses = whole.subarray(addresses, payload);
    this.payload = whole.subarray(payload);
  }

  /** A chunk that an earlier process filled. Call `truncate` with its end before use. */
  static inherit(memory: Memory, offset: number, previous: Chunk | undefined): Chunk {
    const header = new Float64Array(memory.region(offset, HEADER_NUMBERS * 8).buffer, 0, HEADER_NUMBERS);
    const [, payloadBytes = 0, infoRoom = 0, , entry = 0, records = 0, bytes = 0, lost = 0] = header;
    const chunk = new Chunk(memory, offset, { payloadBytes, infoRoom });
    chunk.start = { entry, records, bytes, lost };
    chunk.info = previous?.storedInfo.equals(chunk.storedInfo) ? previous.info : JSON.parse(`${chunk.storedInfo}`);
    return chunk;
  }

  private get storedInfo(): Buffer {
    return this.infoText.subarray(0, this.header[Header.infoBytes]);
  }

  get nextOffset(): number {
    return this.header[Header.next] ?? 0;
  }

  set nextOffset(offset: number) {
    this.header[Header.next] = offset;
  }

  begin(start: Position, info: StreamInfo, infoText: Buffer): void {
    const { payloadBytes, infoRoom } = this.shape;
    this.header.set([0, payloadBytes, infoRoom, infoText.length, start.entry, start.records, start.bytes, start.lost]);
    this.infoText.set(infoText);
    this.start = start;
    this.info = info;
    this.entries = this.usedBytes = this.usedRecords = 0;
    this.ceiling = payloadBytes;
    this.gaps = [];
  }

  /** Makes the chunk end at a position, even inside a run. It takes no more entries afterwards. */
  truncate(end: Position): void {
    this.usedBytes = end.bytes - this.start.bytes;
    this.usedRecords = end.records - this.start.records;
    this.entries = end.entry - this.start.entry;
    this.ceiling = -1;
    this.gaps = [];
    for (let entry = 0; entry < this.entries; entry++) if (this.isGap(entry)) this.gaps.push(entry);
    if (this.usedRecords > this.before(this.entries, RECORD_END)) {
      this.addRun(
        0,
        0,
        this.cell(this.entries, SECONDS),
        this.cell(this.entries, NANOS),
        this.cell(this.entries, FLAGS),
      );
    }
  }

  fits(bytes: number): boolean {
    return this.entries < this.maxEntries && this.usedBytes + bytes <= this.ceiling;
  }

  /** How many runs of that size fit. */
  roomFor(bytes: number): number {
    return Math.min(this.maxEntries - this.entries, Math.floor((this.ceiling - this.usedBytes) / Math.max(1, bytes)));
  }

  /** Like `addRun` for single records without flags, whose times are pairs `from` up to `to`. */
  addRecords(bytes: number, times: Uint32Array, from: number, to: number): void {
    for (let pair = from; pair < to; pair++) this.addRun(bytes, 1, times[2 * pair] ?? 0, times[2 * pair + 1] ?? 0, 0);
  }

  /** Describes payload that is already in place. */
  addRun(bytes: number, count: number, seconds: number, nanos: number, flags: number): void {
    const row = this.entries++ * COLUMNS;
    this.usedBytes += bytes;
    this.usedRecords += count;
    this.table[row + BYTE_END] = this.usedBytes;
    this.table[row + RECORD_END] = this.usedRecords;
    this.table[row + SECONDS] = seconds;
    this.table[row + NANOS] = nanos;
    this.table[row + FLAGS] = flags;
  }

  addGap(text: Buffer): void {
    this.ceiling -= text.length;
    this.payload.set(text, this.ceiling);
    this.gaps.push(this.entries);
    this.addRun(0, 0, this.ceiling, text.length, IS_GAP);
  }

  addFlags(entry: number, flags: number): void {
    this.table[entry * COLUMNS + FLAGS] = this.cell(entry, FLAGS) | flags;
  }

  cell(entry: number, column: number): number {
    return this.table[entry * COLUMNS + column] ?? 0;
  }

  /** Where an entry starts, in the unit of an end column. */
  before(entry: number, column: number): number {
    return entry === 0 ? 0 : this.cell(entry - 1, column);
  }

  /** An entry's size, in the unit of an end column. */
  span(entry: number, column: number): number {
    return (this.cell(entry, column) - this.before(entry, column)) | 0;
  }

  isGap(entry: number): boolean {
    return (this.cell(entry, FLAGS) & IS_GAP) !== 0;
  }

  gapAt(entry: number): Gap {
    const at = this.cell(entry, SECONDS);
    return JSON.parse(this.payload.toString("utf8", at, at + this.cell(entry, NANOS)));
  }

  addressesAt(entry: number): Buffer {
    return this.addresses.subarray(entry * ADDRESS_BYTES, (entry + 1) * ADDRESS_BYTES);
  }

  /** The first entry in a range whose end column exceeds the value, or the range's end. */
  search(column: number, value: number, from: number, to: number): number {
    let [low, high] = [from, to];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.cell(middle, column) > value) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  recordBytesAt(entry: number): number {
    return this.span(entry, BYTE_END) / this.span(entry, RECORD_END);
  }

  /** The position after `records` records of an entry, fewer than it has. */
  positionIn(entry: number, records: number, lost: number): Position {
    return {
      entry: this.start.entry + entry,
      records: this.start.records + this.before(entry, RECORD_END) + records,
      bytes: this.start.bytes + this.before(entry, BYTE_END) + (records > 0 ? records * this.recordBytesAt(entry) : 0),
      lost,
    };
  }

  lostBefore(entry: number): number {
    return this.gaps.reduce((lost, gap) => lost + (gap < entry ? (this.gapAt(gap).records ?? 0) : 0), this.start.lost);
  }

  pin(): () => void {
    let pinned = true;
    this.pins++;
    return () => {
      if (pinned && --this.pins === 0) this.whenUnpinned?.();
      pinned = false;
    };
  }
}

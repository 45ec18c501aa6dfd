import { type LengthPrefix, withLengthPrefix } from "../../formats/length-prefix.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { Batch, Position, Stream } from "../../stream/stream.js";
import type { Payload } from "./outlet.js";
import { firstRecordBytes } from "./stream-header.js";

/** The most that a stalled client holds outside the ring, unless one record is larger. */
const PIECE_BYTES = 64 * 1024;
const SHARED_BYTES = 4 * 1024 * 1024;

/** Whole records, copied out of the ring and ready to write. */
export interface Piece extends Payload {
  readonly start: Position;
  readonly end: Position;
  readonly prefix: LengthPrefix | undefined;
  readonly info: StreamInfo;
  readonly firstRecordBytes: number;
}

/** Makes one copy for all the clients at a position. */
export class Pieces {
  readonly #stream: Stream;
  readonly #byRecord = new Map<number, Piece>();
  #bytes = 0;

  constructor(stream: Stream) {
    this.#stream = stream;
  }

  /** The next records before `until`. Undefined if the ring no longer has them. */
  at(from: Position, until: Position, prefix: LengthPrefix | undefined): Piece | undefined {
    const shared = this.#byRecord.get(from.records);
    if (shared && shared.prefix === prefix && shared.end.records <= until.records) return shared;

    let item = this.#stream.read(from, PIECE_BYTES);
    while (item?.kind === "gap" && item.end.records === from.records) item = this.#stream.read(item.end, PIECE_BYTES);
    if (item?.kind !== "records") return undefined;

    const batch = item.end.records > until.records ? item.slice(0, until.records - from.records) : item;
    const piece = copyOf(batch, prefix);
    if (this.#bytes > SHARED_BYTES) this.forget();
    this.#byRecord.set(from.records, piece);
    this.#bytes += piece.data.length;
    return piece;
  }

  forget(): void {
    this.#byRecord.clear();
    this.#bytes = 0;
  }
}

function copyOf(batch: Batch, prefix: LengthPrefix | undefined): Piece {
  return {
    data: prefix ? withLengthPrefix(batch, prefix) : Buffer.from(batch.data),
    chunk: undefined,
    start: batch.start,
    end: batch.end,
    prefix,
    info: batch.info,
    firstRecordBytes: firstRecordBytes(batch),
  };
}

import { type LengthPrefix, withLengthPrefix } from "../../formats/length-prefix.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { Position, Stream } from "../../stream/stream.js";
import { CHUNK_FRAME_BYTES, type Payload, payloadOf } from "./payload.js";
import { firstRecordBytes } from "./stream-header.js";

/** The most that a stalled client holds outside the ring, unless one record is larger. */
const PIECE_BYTES = 64 * 1024;
const SHARED_BYTES = 1024 * 1024;

/** Whole records, copied out of the ring and ready to write. */
export interface Piece {
  readonly payload: Payload;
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
  readonly #lent = new Map<Payload, Buffer>();
  readonly #spare: Buffer[] = [];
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
    if (this.#bytes >= SHARED_BYTES) this.forget();
    const piece = {
      payload: this.#copy(prefix ? withLengthPrefix(batch, prefix) : batch.data),
      start: batch.start,
      end: batch.end,
      prefix,
      info: batch.info,
      firstRecordBytes: firstRecordBytes(batch),
    };
    this.#byRecord.set(from.records, piece);
    return piece;
  }

  /** Ends the sharing. The memory of a piece that no outlet holds is used again. */
  forget(): void {
    for (const [payload, memory] of this.#lent) {
      if (!payload.held) this.#spare.push(memory);
    }
    this.#lent.clear();
    this.#byRecord.clear();
    this.#bytes = 0;
  }

  #copy(bytes: Buffer): Payload {
    this.#bytes += bytes.length;
    // Left to the collector, the pieces of a fast stream pile up to some 50 MiB.
    if (bytes.length < PIECE_BYTES / 4 || bytes.length > PIECE_BYTES) return payloadOf(bytes);
    const memory = this.#spare.pop() ?? Buffer.allocUnsafe(PIECE_BYTES + CHUNK_FRAME_BYTES);
    const payload = payloadOf(bytes, memory);
    this.#lent.set(payload, memory);
    return payload;
  }
}

import { Flag } from "../../formats/records.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import { type Batch, type Cursor, earlier, later, type Position, type Stream } from "../../stream/stream.js";
import type { Window } from "./positions.js";
import { carriesItsHeader } from "./stream-header.js";

/** Past this many, the older half is forgotten. */
const MAX_KEYFRAMES = 65_536;

/** Records that the ring has but the sink was not given, as during a pause. */
export interface Hole {
  start: Position;
  end: Position;
}

/** Follows the sink's cursor and notes what clients need to know about the records that it passes. */
export class Feed implements Window {
  head: Position;
  newestMs = 0;
  /** Payload taken in since the sink opened. */
  takenBytes = 0;
  readonly #stream: Stream;
  readonly #cursor: Cursor;
  readonly #first: Position;
  readonly #keyframes: Position[] = [];
  readonly #holes: Hole[] = [];
  readonly #headerCarriers = new WeakSet<StreamInfo>();
  #info: StreamInfo | undefined;

  constructor(stream: Stream, cursor: Cursor) {
    this.#stream = stream;
    this.#cursor = cursor;
    this.head = this.#first = cursor.position;
    cursor.keep(this.head);
  }

  get oldest(): Position {
    return earlier(this.head, later(this.#first, this.#stream.tail));
  }

  get info(): StreamInfo {
    return this.#info ?? this.#stream.info;
  }

  get keyframes(): readonly Position[] {
    const keyframes = this.#keyframes;
    const oldest = this.oldest.records;
    while ((keyframes[0]?.records ?? oldest) < oldest) keyframes.shift();
    return keyframes;
  }

  /** Takes and commits all that is new. It stays in the ring through `cursor.keep`, so no source waits for it. */
  follow(): void {
    const cursor = this.#cursor;
    for (let item = cursor.next(); item; item = cursor.next()) {
      if (item.kind === "records") {
        this.#note(item);
        this.takenBytes += item.data.length;
      } else if (item.end.records > item.start.records) {
        this.#noteHole(item);
      }
    }
    this.head = cursor.position;
    cursor.commit(this.head);
  }

  locate(unit: "records" | "bytes" | "ms", value: number): Position {
    return earlier(this.head, later(this.oldest, this.#stream.locate(unit, value)));
  }

  msAt(position: Position): number {
    for (let item = this.#stream.read(position, 1); item; item = this.#stream.read(item.end, 1)) {
      if (item.kind === "records") return item.msAt(0);
    }
    return this.newestMs;
  }

  /** The hole that the position is in, or else the next one. */
  holeFrom(position: Position): Hole | undefined {
    return this.#holes.find(({ end }) => end.records > position.records);
  }

  /** True if these facts brought a new header, which is also among their records. */
  carriesHeader(info: StreamInfo): boolean {
    return this.#headerCarriers.has(info);
  }

  #note(batch: Batch): void {
    if (batch.info.header !== this.#info?.header && carriesItsHeader(batch)) this.#headerCarriers.add(batch.info);
    this.#info = batch.info;
    this.newestMs = batch.msAt(batch.runs - 1);
    if (!batch.info.keyframes?.found) return;
    for (let run = 0; run < batch.runs; run++) {
      if (batch.flagsAt(run) & Flag.keyframe) this.#keyframes.push(batch.slice(batch.recordsBefore(run)).start);
    }
    if (this.#keyframes.length > MAX_KEYFRAMES) this.#keyframes.splice(0, this.#keyframes.length - MAX_KEYFRAMES / 2);
  }

  #noteHole({ start, end }: Hole): void {
    const holes = this.#holes;
    const last = holes.at(-1);
    if (last?.end.records === start.records) last.end = end;
    else holes.push({ start, end });
    const tail = this.#stream.tail.records;
    while ((holes[0]?.end.records ?? tail) < tail) holes.shift();
  }
}

// `offset` and `length` over consecutive runs of records, for the sources that replay stored data.
import { humanBytes, humanCount, humanDuration } from "../formats/human.js";
import { type Amount, type StreamInfo, withoutSamples } from "../formats/stream-info.js";
import type { RangeSettings } from "../recipe/settings.js";

/** Plain JSON, for a checkpoint. To seek, start a window from the counts of what was jumped over. */
export interface WindowState {
  /** All input so far, inside the window or not. */
  bytes: number;
  records: number;
  /** The time of the input's first record. Durations count from it. */
  origin?: [seconds: number, nanos: number];
  /** Nanoseconds from `origin` to the latest run. */
  nanos?: number;
  /** Set once the first record is found: the input's bytes before it, and where `length` ends, in its unit. */
  opened?: { skippedBytes: number; end: number | null };
  ended?: boolean;
}

/**
 * Picks the records of a range. By size, a record lies where its last byte does; by time, where it starts.
 * So ranges that adjoin share no record and miss none.
 */
export class Window {
  /** The records of the latest run that lie inside: `from` up to `to`. */
  from = 0;
  to = 0;
  readonly #offset: Amount | undefined;
  readonly #length: Amount | undefined;
  /** How much time rises within a run. */
  readonly #nanosPerByte: number;

  constructor(
    range: RangeSettings,
    info: StreamInfo,
    readonly state: WindowState = { bytes: 0, records: 0 },
  ) {
    this.#offset = range.offset && withoutSamples(range.offset, info, "offset");
    this.#length = range.length && withoutSamples(range.length, info, "length");
    this.#nanosPerByte = info.clock === "samples" && info.bytesPerSecond ? 1e9 / info.bytesPerSecond : 0;
  }

  /** True once no later record can lie inside. */
  get ended(): boolean {
    return this.state.ended === true;
  }

  /** True from the first record inside to the last: a gap met now belongs to the range. */
  get inside(): boolean {
    return this.state.opened !== undefined && !this.ended;
  }

  /** Takes the next run of the input, sets `from` and `to`, and tells whether any record of it lies inside. */
  take(bytes: number, count: number, seconds: number, nanos: number): boolean {
    const { state } = this;
    const size = bytes / count;
    state.origin ??= [seconds, nanos];
    state.nanos = (seconds - state.origin[0]) * 1e9 + (nanos - state.origin[1]);
    this.from = 0;
    if (!state.opened) {
      if (this.#offset) this.from = this.#recordsBefore(this.#offset.unit, scaled(this.#offset), size, count);
      if (this.from < count) state.opened = { skippedBytes: state.bytes + this.from * size, end: this.#end(size) };
    }
    const end = state.opened?.end ?? null;
    this.to = state.ended ? 0 : count;
    if (this.#length && end !== null && !state.ended) {
      this.to = this.#recordsBefore(this.#length.unit, end, size, count);
      const reached = this.#length.unit === "records" ? state.records + count : state.bytes + bytes;
      state.ended = this.to < count || (this.#length.unit !== "ms" && reached >= end);
    }
    state.bytes += bytes;
    state.records += count;
    return this.from < this.to;
  }

  #end(size: number): number | null {
    const length = this.#length;
    if (!length) return null;
    if (length.unit === this.#offset?.unit) return scaled(this.#offset) + scaled(length);
    const { bytes, records, nanos = 0 } = this.state;
    if (length.unit === "ms") return nanos + this.from * size * this.#nanosPerByte + scaled(length);
    return length.value + (length.unit === "records" ? records + this.from : bytes + this.from * size);
  }

  /** How many records of the current run lie before a place in the input. */
  #recordsBefore(unit: Amount["unit"], place: number, size: number, count: number): number {
    const { bytes, records, nanos = 0 } = this.state;
    let before: number;
    if (unit === "records") before = place - records;
    else if (unit !== "ms") before = size > 0 ? Math.floor((place - bytes) / size) : bytes < place ? count : 0;
    // Stored times are rounded to a nanosecond, which must not move a sample across the edge.
    else if (this.#nanosPerByte * size > 0) before = Math.ceil((place - nanos - 0.75) / (this.#nanosPerByte * size));
    else before = nanos < place ? count : 0;
    return Math.max(0, Math.min(count, before));
  }
}

function scaled({ unit, value }: Amount): number {
  return unit === "ms" ? Math.round(value * 1e6) : value;
}

/** An amount for a message, with sizes also in exact bytes. */
export function humanAmount({ unit, value }: Amount): string {
  if (unit === "ms") return humanDuration(value);
  if (unit !== "bytes") return humanCount(value, unit.slice(0, -1));
  return `${value} byte${value === 1 ? "" : "s"}${value < 1024 ? "" : ` (${humanBytes(value)})`}`;
}

import type { LengthPrefix } from "../../formats/length-prefix.js";
import { earlier, later, type Position } from "../../stream/stream.js";
import type { Clock } from "../../system/clock.js";
import type { ClientStatus } from "../sink.js";
import type { Feed } from "./feed.js";
import type { Outlet } from "./outlet.js";
import { payloadOf } from "./payload.js";
import type { Piece, Pieces } from "./pieces.js";
import { hasKeyframes, keyframeFrom, type Place } from "./positions.js";
import { framedHeader } from "./stream-header.js";

/** One reader of the stream: a position on the ring, and an outlet. */
export class Client {
  /** The next record for it. What its outlet is still writing lies before this. */
  position: Position;
  /** How far it is to be served for now. */
  due: Position;
  /** The head when it came. What it was given from before that does not count as being behind. */
  readonly joined: Position;
  /** Set once `due` is its end: says why it is removed there. */
  leaving: string | undefined;
  recordsDropped = 0;
  readonly id: string;
  readonly outlet: Outlet;
  readonly #feed: Feed;
  readonly #clock: Clock;
  readonly #prefix: LengthPrefix | undefined;
  readonly #connectedMs: number;
  #activeMs: number;
  #awaitsKeyframe: boolean;
  #header: string | undefined;
  /** The record after the last one that it was sent. */
  #sentUntil: number | undefined;

  constructor(id: string, outlet: Outlet, place: Place, prefix: LengthPrefix | undefined, feed: Feed, clock: Clock) {
    this.id = id;
    this.outlet = outlet;
    this.position = place.position;
    this.#awaitsKeyframe = place.awaitsKeyframe;
    this.#prefix = prefix;
    this.#feed = feed;
    this.#clock = clock;
    this.joined = this.due = feed.head;
    this.#connectedMs = this.#activeMs = clock.now();
  }

  get served(): boolean {
    return this.position.records >= this.due.records;
  }

  /** Moves past whatever it is not to be sent. */
  settle(): void {
    const feed = this.#feed;
    if (this.#awaitsKeyframe && !this.served) {
      const keyframe = hasKeyframes(feed) ? keyframeFrom(feed, this.position) : later(this.position, feed.oldest);
      this.moveTo({ position: keyframe ?? feed.head, awaitsKeyframe: !keyframe });
    }
    const hole = feed.holeFrom(this.position);
    if (hole && hole.start.records <= this.position.records) {
      this.moveTo({ position: hole.end, awaitsKeyframe: this.#awaitsKeyframe });
    }
  }

  moveTo({ position, awaitsKeyframe }: Place): void {
    const waitedToStart = this.#awaitsKeyframe && this.#sentUntil === undefined && this.recordsDropped === 0;
    if (!waitedToStart) this.recordsDropped += position.records - this.position.records;
    this.position = position;
    this.#awaitsKeyframe = awaitsKeyframe;
  }

  /** Writes the next piece, or the header that must come before it. False if the ring no longer has that piece. */
  sendNext(pieces: Pieces): boolean {
    const hole = this.#feed.holeFrom(this.position);
    const piece = pieces.at(this.position, hole ? earlier(this.due, hole.start) : this.due, this.#prefix);
    if (!piece) return false;
    const header = this.#missingHeader(piece);
    this.#header = piece.info.header;
    if (header) {
      this.outlet.write(payloadOf(header));
    } else {
      if (piece.payload.data.length > 0) this.outlet.write(piece.payload);
      this.position = piece.end;
      this.#sentUntil = piece.end.records;
    }
    this.noteActivity();
    return true;
  }

  noteActivity(): void {
    this.#activeMs = this.#clock.now();
  }

  status(): ClientStatus {
    return {
      id: this.id,
      address: this.outlet.address,
      bytes_sent: this.outlet.sentBytes,
      records_dropped: this.recordsDropped,
      behind_bytes: this.#feed.head.bytes - this.position.bytes,
      connected: new Date(this.#connectedMs).toISOString(),
      last_activity: new Date(this.#activeMs).toISOString(),
    };
  }

  #missingHeader({ info, start, payload, firstRecordBytes }: Piece): Buffer | undefined {
    if (!info.header || info.header === this.#header) return undefined;
    // Headers are read out of the stream, so a client that has missed nothing gets them there, and its copy stays exact.
    const missedNothing = start.records === (this.#sentUntil ?? 0);
    if (missedNothing && (this.#header === undefined || this.#feed.carriesHeader(info))) return undefined;
    const header = framedHeader(info.header, firstRecordBytes, this.#prefix);
    return header.equals(payload.data.subarray(0, header.length)) ? undefined : header;
  }
}

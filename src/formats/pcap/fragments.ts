export interface Fragment {
  offset: number;
  data: Buffer;
  last: boolean;
  protocol: number;
}

export interface Arrival {
  /** Packets before it in the capture. */
  packet: number;
  seconds: number;
  nanos: number;
  /** `ADDRESS_BYTES`. */
  addresses: Buffer;
}

/** The fragments of one datagram that have come so far, and the arrival of the first. */
export interface Unfinished extends Arrival {
  /** What follows the IP headers, known from the fragment at offset 0. */
  protocol: number | undefined;
  /** By their offsets. */
  pieces: Map<number, Buffer>;
  heldBytes: number;
  totalBytes: number | undefined;
}

/** Together they bound the memory at 16 MiB of payload. */
const MAX_UNFINISHED = 128;
const MAX_HELD_BYTES = 128 * 1024;
const MAX_PIECES = 1024;
/** As long as Linux waits. */
const PATIENCE_SECONDS = 30;

/** Puts IP fragments together, in whatever order they come. */
export class Fragments {
  private readonly unfinished = new Map<string, Unfinished>();
  /** A capture on several interfaces sees each fragment again, also after its datagram is whole. */
  private lastWhole: { key: string; pieces: Map<number, Buffer> } | undefined;

  constructor(private readonly onAbandoned: (datagram: Unfinished) => void) {}

  /** Returns the whole datagram once this piece completes it. */
  add(key: string, piece: Fragment, arrival: Arrival) {
    const { offset, data } = piece;
    this.expire(arrival);
    let datagram = this.unfinished.get(key);
    if (!datagram && offset > 0 && this.lastWhole?.key === key && this.lastWhole.pieces.get(offset)?.equals(data)) {
      return undefined;
    }
    const earlier = datagram?.pieces.get(offset);
    if (earlier?.equals(data)) return undefined;
    // Other bytes in the same place: the sender has used the identifier again.
    if (datagram && (earlier || datagram.heldBytes > MAX_HELD_BYTES || datagram.pieces.size >= MAX_PIECES)) {
      this.abandon(key, datagram);
      datagram = undefined;
    }
    if (!datagram) {
      const addresses = Buffer.from(arrival.addresses);
      datagram = { ...arrival, addresses, protocol: undefined, pieces: new Map(), heldBytes: 0, totalBytes: undefined };
      this.unfinished.set(key, datagram);
    }
    datagram.pieces.set(offset, Buffer.from(data));
    datagram.heldBytes += data.length;
    if (offset === 0) datagram.protocol = piece.protocol;
    if (piece.last) datagram.totalBytes = offset + data.length;

    const whole = joined(datagram);
    if (!whole) return undefined;
    this.unfinished.delete(key);
    this.lastWhole = { key, pieces: datagram.pieces };
    return { data: whole, protocol: datagram.protocol };
  }

  /** Gives up on those that have waited too long, so that a later datagram with their identifier is not mixed in. */
  private expire(now: Arrival): void {
    for (const [key, datagram] of this.unfinished) {
      // An identifier has 16 bits, so a fast sender uses it again long before the time is up.
      const stale = now.seconds - datagram.seconds > PATIENCE_SECONDS || now.packet - datagram.packet > 0x8000;
      if (!stale && this.unfinished.size <= MAX_UNFINISHED) return;
      this.abandon(key, datagram);
    }
  }

  end(): void {
    for (const [key, datagram] of this.unfinished) this.abandon(key, datagram);
  }

  private abandon(key: string, datagram: Unfinished): void {
    this.unfinished.delete(key);
    this.onAbandoned(datagram);
  }
}

function joined({ pieces, heldBytes, totalBytes }: Unfinished): Buffer | undefined {
  if (totalBytes === undefined || heldBytes < totalBytes) return undefined;
  const whole = Buffer.alloc(totalBytes);
  let covered = 0;
  for (const [offset, data] of [...pieces].sort(([a], [b]) => a - b)) {
    if (offset > covered) return undefined;
    data.copy(whole, Math.min(offset, totalBytes));
    covered = Math.max(covered, offset + data.length);
  }
  return covered >= totalBytes ? whole : undefined;
}

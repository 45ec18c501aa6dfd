import { crc32 } from "node:zlib";
import { AddressPart } from "../../formats/addresses.js";
import { ADDRESS_BYTES } from "../../formats/records.js";
import { formatInstant, instantFromMs, instantOf } from "../../formats/time.js";
import type { UdpSourceSettings } from "../../recipe/settings.js";
import { ipBytes } from "../../system/ip.js";
import { DatagramSlots, SLOTS } from "../../system/linux/datagram-slots.js";
import { dropCount } from "../../system/linux/receiving-socket.js";
import { boundAddress } from "../../system/linux/socket.js";
import { createIntake } from "../create-intake.js";
import type { Intake } from "../intake.js";
import type { SourceContext, SourceSocket } from "../source.js";
import { type SenderFilter, senderFilter } from "./sender-filter.js";

/** The numbers at the front of the checkpoint. The intake's state follows them. */
const Saved = { batch: 0, socket: 1, drops: 2, intake: 3 } as const;
const SAVED_BYTES = 4 * 8;

/** Moves batches from a socket into the ring, each exactly once, with a gap wherever the kernel dropped some. */
export class SocketReader {
  /** Payload read so far. */
  bytes = 0;
  private readonly slots: DatagramSlots;
  /** Seconds and nanoseconds of each datagram in a stretch of slots. */
  private readonly times = new Uint32Array(2 * SLOTS);
  private readonly filter: SenderFilter | undefined;
  private readonly addresses = Buffer.alloc(ADDRESS_BYTES);
  private checkpoint: Buffer = Buffer.alloc(0);
  private lastSeconds = 0;
  private lastNanos = 0;

  private constructor(
    private readonly context: SourceContext<UdpSourceSettings>,
    private readonly socket: SourceSocket,
    private readonly intake: Intake,
    private readonly numbers: Float64Array,
  ) {
    this.filter = senderFilter(context.settings);
    const { host, port } = boundAddress(socket.fd);
    this.addresses.set(ipBytes(host), AddressPart.destination);
    this.addresses.writeUInt16BE(port, AddressPart.destinationPort);
    this.slots = new DatagramSlots(context.scratch, Math.ceil(context.settings.mtu / 64) * 64);
    this.take(this.slots.leftOver(numbers[Saved.batch] ?? 0));
    // Stored even if nothing was left over, before the slots change shape.
    this.commit();
    this.slots.prepare();
  }

  static async open(context: SourceContext<UdpSourceSettings>, socket: SourceSocket): Promise<SocketReader> {
    const { checkpoint } = context.writer;
    const numbers = new Float64Array(SAVED_BYTES / 8);
    checkpoint?.copy(Buffer.from(numbers.buffer));
    if (numbers[Saved.socket] !== socket.id) numbers.set([socket.id, socket.dropsBefore], Saved.socket);
    const { framing, samples, rtp, sequence, skip_bytes } = context.settings;
    const intakeKind = crc32(JSON.stringify([socket.id, framing, samples, rtp, sequence, skip_bytes]));
    const saved = numbers[Saved.intake] === intakeKind ? checkpoint?.subarray(SAVED_BYTES) : undefined;
    numbers[Saved.intake] = intakeKind;
    return new SocketReader(context, socket, await createIntake(context, "datagrams", saved), numbers);
  }

  /** When the last datagram arrived. */
  get lastMs(): number {
    return this.lastSeconds * 1000 + this.lastNanos / 1e6;
  }

  get mayHaveMore(): boolean {
    return this.slots.wasFull;
  }

  /** Reads and commits one batch. Returns how many slots it filled. */
  read(): number {
    const filled = this.slots.receive(this.socket.fd, this.context.needs.addresses || this.filter !== undefined);
    if (filled === 0) return 0;
    this.take(filled);
    this.commit();
    return filled;
  }

  /**
   * Counts the drops that no later datagram has told of. False if more has arrived meanwhile. The count is read
   * before the queue is found empty, so all of those drops lie behind everything received.
   */
  settleDrops(): boolean {
    const drops = dropCount(this.socket.fd);
    if (drops === this.numbers[Saved.drops]) return true;
    if (this.read() > 0) return false;
    this.noteDrops(drops, instantFromMs(this.context.clock.now()));
    this.commit();
    return true;
  }

  finish(): void {
    // After a reload, another reader may take the same socket over.
    this.intake.flush({ mayGoOn: true });
    this.commit();
  }

  private take(filled: number): void {
    const { slots, intake, filter, numbers } = this;
    const addresses = this.context.needs.addresses ? this.addresses : undefined;
    let refused = 0;
    const mayJoin = intake.datagrams !== undefined && !addresses && !filter;
    for (let slot = 0; slot < filled; slot++) {
      if (mayJoin) slot += this.takeJoined(slot, filled);
      if (slot === filled) break;
      slots.inspect(slot);
      const data = slots.payload(slot);
      const { seconds, nanos, segmentBytes } = slots;
      if (slots.drops !== numbers[Saved.drops]) this.noteDrops(slots.drops, instantOf(seconds, nanos));
      this.lastSeconds = seconds;
      this.lastNanos = nanos;
      this.bytes += data.length;
      if (addresses || filter) slots.copyAddresses(slot, this.addresses);
      if (filter && !filter(this.addresses)) refused++;
      else if (segmentBytes === 0) intake.datagram(data, seconds, nanos, addresses);
      else {
        for (let at = 0; at < data.length; at += segmentBytes) {
          intake.datagram(data.subarray(at, at + segmentBytes), seconds, nanos, addresses);
        }
      }
    }
    if (refused > 0) this.context.count("refused_senders", refused);
  }

  /** Takes slots that adjoin, with no drop among them, in one copy. Returns how many there were. */
  private takeJoined(first: number, end: number): number {
    const { slots, times } = this;
    const drops = this.numbers[Saved.drops];
    let count = 0;
    for (; first + count < end && slots.adjoinsNext(first + count); count++) {
      slots.inspect(first + count);
      if (slots.segmentBytes !== 0 || slots.drops !== drops) break;
      times[2 * count] = this.lastSeconds = slots.seconds;
      times[2 * count + 1] = this.lastNanos = slots.nanos;
    }
    if (count === 0) return 0;
    const data = slots.joined(first, count);
    this.bytes += data.length;
    this.intake.datagrams?.(data, count, times);
    return count;
  }

  private noteDrops(drops: number, end: bigint): void {
    // The counter wraps. A datagram that was queued before the count was last read carries an older one.
    const dropped = (drops - (this.numbers[Saved.drops] ?? 0)) | 0;
    if (dropped <= 0) return;
    this.numbers[Saved.drops] = drops;
    const start = this.lastSeconds > 0 ? formatInstant(instantOf(this.lastSeconds, this.lastNanos)) : null;
    // With GRO the kernel counts a dropped bundle as one, however many datagrams it held.
    const records = this.context.settings.gro ? null : dropped;
    this.intake.gap({ reason: "kernel", records, bytes: null, start, end: formatInstant(end) });
  }

  private commit(): void {
    const saved = this.intake.save();
    if (this.checkpoint.length !== SAVED_BYTES + saved.length) {
      this.checkpoint = Buffer.allocUnsafe(SAVED_BYTES + saved.length);
    }
    this.numbers[Saved.batch] = this.slots.batch;
    for (let place = 0; place < this.numbers.length; place++) {
      this.checkpoint.writeDoubleLE(this.numbers[place] ?? 0, place * 8);
    }
    this.checkpoint.set(saved, SAVED_BYTES);
    this.context.writer.commit(this.checkpoint);
  }
}

import { addressOf, koffi, lastErrorCode, libc, systemError } from "./libc.js";
import { IP_PKTINFO, SO_RXQ_OVFL, SO_TIMESTAMPNS, UDP_GRO } from "./receiving-socket.js";
import { IPPROTO_IP, IPPROTO_IPV6, MSG_DONTWAIT, SOL_SOCKET } from "./socket.js";
import { AF_INET, SOCKADDR_BYTES } from "./socket-address.js";

const recvmmsg = libc("int recvmmsg(int fd, void *messages, unsigned int count, int flags, void *timeout)");

export const SLOTS = 128;
/** A batch of about this size is still in the processor's cache when it is copied on. */
const BATCH_BYTES = 192 * 1024;
/** Reshaping the slots takes as long as a batch, so it must be rare whatever a sender does. */
const PROOF_BATCHES = 4;
const LARGEST_BYTES = 65_536;
const IPV6_PKTINFO = 50;

// Places within an mmsghdr, in 32-bit words.
const MESSAGE_WORDS = 16;
const NAME_BYTES_WORD = 2;
const CONTROL_BYTES_WORD = 10;
const LENGTH_WORD = 14;
/** No datagram has this length, so a slot that the kernel has filled can be told from one that it has not. */
const UNFILLED = 0xffffffff;

const NAME_ROOM = 32;
const CONTROL_ROOM = 128;

// Places within the memory.
const Header = { batch: 0, slotBytes: 1 } as const;
const MESSAGES = 64;
const IOVECS = MESSAGES + SLOTS * MESSAGE_WORDS * 4;
const NAMES = IOVECS + SLOTS * 32;
const CONTROLS = NAMES + SLOTS * NAME_ROOM;
const OVERFLOWS = CONTROLS + SLOTS * CONTROL_ROOM;
const PAYLOADS = OVERFLOWS + SLOTS * LARGEST_BYTES;

const IPV4_PREFIX = Buffer.from("00000000000000000000ffff", "hex");

/**
 * The memory that `recvmmsg` fills. It outlives the process, and the kernel itself writes each slot's length, so a
 * successor finds even the batch that was received an instant before a kill.
 *
 * Each slot is as long as the usual datagram, which keeps the slots close together in the cache. A longer datagram
 * runs on into a second buffer, whose pages are touched only then. A busy stream of one size gets slots of exactly
 * that size, so that a batch lies in one piece.
 */
export class DatagramSlots {
  /** Of the slot last passed to `inspect`. */
  seconds = 0;
  nanos = 0;
  drops = 0;
  /** Not 0 if the slot holds several datagrams of this size, joined by GRO. */
  segmentBytes = 0;
  private destination = 0;

  private readonly memory: Buffer;
  private readonly header: Float64Array;
  private readonly words: Uint32Array;
  private readonly messages: Buffer;
  /** The view that each slot gave last. Most streams have one size, so none is made per datagram. */
  private views: Buffer[] = [];
  private slotBytes: number;
  private used = SLOTS;
  private offered = SLOTS;
  private withSenders = true;
  /** Full batches in a row whose datagrams had one size, which is not that of the slots. */
  private evenBatches = 0;

  /** Until `prepare`, the memory is as an earlier process left it, for `leftOver`. */
  constructor(
    scratch: (bytes: number) => Buffer,
    private readonly usualBytes: number,
  ) {
    this.memory = scratch(PAYLOADS + SLOTS * LARGEST_BYTES);
    this.header = new Float64Array(this.memory.buffer, 0, 2);
    this.slotBytes = this.header[Header.slotBytes] ?? 0;
    this.words = new Uint32Array(this.memory.buffer, 0, OVERFLOWS / 4);
    this.messages = this.memory.subarray(MESSAGES, IOVECS);
  }

  /** How many slots were filled for a batch later than the given one. */
  leftOver(lastBatch: number): number {
    let filled = 0;
    if (this.batch <= lastBatch) return filled;
    while (filled < SLOTS && this.lengthAt(filled) !== UNFILLED) filled++;
    return filled;
  }

  /** The number of the batch that the slots hold. */
  get batch(): number {
    return this.header[Header.batch] ?? 0;
  }

  /** Points the kernel's structures at this process's mapping of the memory. What they hold must be committed. */
  prepare(slotBytes = this.usualBytes): void {
    const base = addressOf(this.memory);
    const pointers = new BigUint64Array(this.memory.buffer, 0, NAMES / 8);
    const at = (offset: number) => base + BigInt(offset);
    for (let slot = 0; slot < SLOTS; slot++) {
      const [name, iovec, control] = [NAMES + slot * NAME_ROOM, IOVECS + slot * 32, CONTROLS + slot * CONTROL_ROOM];
      const overflow = OVERFLOWS + slot * LARGEST_BYTES;
      pointers.set([at(name), 0n, at(iovec), 2n, at(control)], MESSAGES / 8 + (slot * MESSAGE_WORDS) / 2);
      const rest = [at(overflow + slotBytes), BigInt(LARGEST_BYTES - slotBytes)];
      pointers.set([at(PAYLOADS + slot * slotBytes), BigInt(slotBytes), ...rest], iovec / 8);
      // A page fault is where a kill can interrupt the kernel's copy, and the datagram would be gone.
      this.memory.fill(0, overflow + slotBytes, overflow + this.usualBytes);
    }
    this.memory.fill(0, NAMES, OVERFLOWS).fill(0, PAYLOADS, PAYLOADS + this.usableSlots(slotBytes) * slotBytes);
    this.header[Header.slotBytes] = this.slotBytes = slotBytes;
    this.views = [];
    this.withSenders = true;
    this.used = SLOTS;
  }

  /** True if the last batch was as large as it could be, so more may be queued. */
  get wasFull(): boolean {
    return this.used === this.offered;
  }

  /**
   * Receives what is queued, as the next batch. The one before must be committed. Returns the slots filled.
   * Senders' addresses cost the kernel time, so they are asked for only if wanted.
   */
  receive(fd: number, withSenders: boolean): number {
    const { words } = this;
    if (this.used > 0 && this.lengthAt(0) !== UNFILLED) this.fitToLastBatch();
    if (withSenders !== this.withSenders) this.askForSenders(withSenders);
    for (let slot = 0; slot < this.used; slot++) {
      const message = MESSAGES / 4 + slot * MESSAGE_WORDS;
      words[message + LENGTH_WORD] = UNFILLED;
      words[message + NAME_BYTES_WORD] = SOCKADDR_BYTES;
      words[message + CONTROL_BYTES_WORD] = CONTROL_ROOM;
    }
    this.header[Header.batch] = this.batch + 1;
    const filled = recvmmsg(fd, this.messages, this.offered, MSG_DONTWAIT, null);
    this.used = Math.max(0, filled);
    if (filled >= 0 || koffi.errno() === koffi.os.errno.EAGAIN) return this.used;
    // An inherited socket may be connected, and then reports the errors of what its owner sent.
    if (["EINTR", "ECONNREFUSED"].includes(lastErrorCode())) return this.receive(fd, withSenders);
    throw systemError("receive datagrams");
  }

  /** Reads what the kernel said about a slot into this object's fields. */
  inspect(slot: number): void {
    const { words } = this;
    this.drops = this.segmentBytes = this.destination = 0;
    let word = (CONTROLS + slot * CONTROL_ROOM) / 4;
    const end = word + (words[MESSAGES / 4 + slot * MESSAGE_WORDS + CONTROL_BYTES_WORD] ?? 0) / 4;
    for (; word < end; word += (((words[word] ?? 0) + 7) >>> 3) * 2) {
      const level = words[word + 2];
      const type = words[word + 3];
      const value = words[word + 4] ?? 0;
      if (level === SOL_SOCKET && type === SO_TIMESTAMPNS[1]) {
        this.seconds = value;
        this.nanos = words[word + 6] ?? 0;
      } else if (level === SOL_SOCKET && type === SO_RXQ_OVFL[1]) this.drops = value;
      else if (level === UDP_GRO[0] && type === UDP_GRO[1]) this.segmentBytes = value;
      else if (level === IPPROTO_IP && type === IP_PKTINFO[1]) this.destination = -(word + 6) * 4;
      else if (level === IPPROTO_IPV6 && type === IPV6_PKTINFO) this.destination = (word + 4) * 4;
    }
  }

  /** True if what the slot holds ends where the next slot begins. */
  adjoinsNext(slot: number): boolean {
    return this.lengthAt(slot) === this.slotBytes;
  }

  /** The payload of slots that adjoin. */
  joined(first: number, count: number): Buffer {
    return this.memory.subarray(PAYLOADS + first * this.slotBytes, PAYLOADS + (first + count) * this.slotBytes);
  }

  payload(slot: number): Buffer {
    const length = this.lengthAt(slot);
    const start = PAYLOADS + slot * this.slotBytes;
    const from = length > this.slotBytes ? OVERFLOWS + slot * LARGEST_BYTES : start;
    if (from !== start) this.memory.copyWithin(from, start, start + this.slotBytes);
    let view = this.views[slot];
    if (view?.length !== length) {
      view = this.memory.subarray(from, from + length);
      this.views[slot] = view;
    }
    return view;
  }

  /** After `inspect`: writes the sender's IP at 0 and port at 32, and the destination IP, if it was asked for, at 16. */
  copyAddresses(slot: number, into: Buffer): void {
    const name = NAMES + slot * NAME_ROOM;
    this.copyIp(this.memory[name] === AF_INET ? -(name + 4) : name + 8, into, 0);
    if (this.destination !== 0) this.copyIp(this.destination, into, 16);
    into.writeUInt16BE(this.memory.readUInt16BE(name + 2), 32);
  }

  private fitToLastBatch(): void {
    const { wasFull, used } = this;
    let [shortest, longest] = [LARGEST_BYTES, 0];
    for (let slot = 0; slot < used; slot++) {
      shortest = Math.min(shortest, this.lengthAt(slot));
      longest = Math.max(longest, this.lengthAt(slot));
    }
    this.offered = Math.min(SLOTS, Math.ceil((2 * BATCH_BYTES) / (shortest + longest + 1)));
    this.evenBatches = wasFull && shortest === longest && longest !== this.slotBytes ? this.evenBatches + 1 : 0;
    if (this.evenBatches === PROOF_BATCHES && longest > 0) this.prepare(longest);
    else if (longest > this.slotBytes && this.slotBytes < this.usualBytes) this.prepare();
    else if (longest <= this.usualBytes && this.slotBytes > this.usualBytes) this.prepare();
    this.offered = Math.min(this.offered, this.usableSlots(this.slotBytes));
  }

  /** Slots that are longer than usual take no more memory than one batch. */
  private usableSlots(slotBytes: number): number {
    return slotBytes > this.usualBytes ? Math.min(SLOTS, Math.ceil(BATCH_BYTES / slotBytes)) : SLOTS;
  }

  private askForSenders(wanted: boolean): void {
    const pointers = new BigUint64Array(this.memory.buffer, MESSAGES, (SLOTS * MESSAGE_WORDS) / 2);
    const names = addressOf(this.memory) + BigInt(NAMES);
    for (let slot = 0; slot < SLOTS; slot++) {
      pointers[(slot * MESSAGE_WORDS) / 2] = wanted ? names + BigInt(slot * NAME_ROOM) : 0n;
    }
    this.withSenders = wanted;
  }

  /** A negative offset means that the address there is IPv4. */
  private copyIp(offset: number, into: Buffer, at: number): void {
    for (let byte = 0; byte < 16; byte++) {
      const ipv4 = byte < 12 ? IPV4_PREFIX[byte] : this.memory[Math.abs(offset) + byte - 12];
      into[at + byte] = (offset < 0 ? ipv4 : this.memory[offset + byte]) ?? 0;
    }
  }

  private lengthAt(slot: number): number {
    return this.words[MESSAGES / 4 + slot * MESSAGE_WORDS + LENGTH_WORD] ?? 0;
  }
}

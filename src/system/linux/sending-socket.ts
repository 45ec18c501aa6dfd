import { closeSync } from "node:fs";
import { isIPv4 } from "node:net";
import { isMulticast } from "../ip.js";
import { addressOf, lastErrorCode, libc, systemError } from "./libc.js";
import {
  IPPROTO_IP,
  IPPROTO_IPV6,
  openSocket,
  SOCK_DGRAM,
  SOL_SOCKET,
  type SocketOption,
  setOption,
} from "./socket.js";
import { encodeAddress, familyOf, interfaceIndex } from "./socket-address.js";

export const sendmmsg = libc("int sendmmsg(int fd, uintptr_t messages, unsigned int count, int flags)");

const SO_BROADCAST: SocketOption = [SOL_SOCKET, 6];
const SO_SNDBUF: SocketOption = [SOL_SOCKET, 7];
const IP_TTL: SocketOption = [IPPROTO_IP, 2];
const IP_MULTICAST_IF: SocketOption = [IPPROTO_IP, 32];
const IP_MULTICAST_TTL: SocketOption = [IPPROTO_IP, 33];
const IPV6_UNICAST_HOPS: SocketOption = [IPPROTO_IPV6, 16];
const IPV6_MULTICAST_IF: SocketOption = [IPPROTO_IPV6, 17];
const IPV6_MULTICAST_HOPS: SocketOption = [IPPROTO_IPV6, 18];

/** A process killed before it notes a call's result sends this many again. */
export const DATAGRAMS_PER_CALL = 64;
/** Short enough that a full send buffer does not run empty meanwhile. */
export const FULL_BUFFER_WAIT_MS = 1;
export const MMSGHDR_BYTES = 64;
const Mmsghdr = { name: 0, nameBytes: 8, iov: 16, iovCount: 24 };
const IOVEC_BYTES = 16;
const WORD = 2 ** 32;

/** An array of `mmsghdr` for one destination. Addresses are numbers, which hold all that a process can have. */
export class MessageTable {
  readonly address: number;
  private readonly headers: Buffer;
  /** An iovec for each header: the low and high words of its address, then those of its length. */
  private readonly vectors: Uint32Array;

  constructor(
    private readonly destination: Buffer,
    slots: number,
  ) {
    this.headers = Buffer.alloc(slots * MMSGHDR_BYTES);
    this.vectors = new Uint32Array((slots * IOVEC_BYTES) / 4);
    this.address = Number(addressOf(this.headers));
    const [name, vectors] = [addressOf(this.destination), addressOf(this.vectors)];
    for (let slot = 0; slot < slots; slot++) {
      const at = slot * MMSGHDR_BYTES;
      this.headers.writeBigUInt64LE(name, at + Mmsghdr.name);
      this.headers.writeUInt32LE(destination.length, at + Mmsghdr.nameBytes);
      this.headers.writeBigUInt64LE(vectors + BigInt(slot * IOVEC_BYTES), at + Mmsghdr.iov);
      this.headers.writeUInt32LE(1, at + Mmsghdr.iovCount);
    }
  }

  set(slot: number, address: number, bytes: number): void {
    this.vectors[slot * 4] = address;
    this.vectors[slot * 4 + 1] = address / WORD;
    this.vectors[slot * 4 + 2] = bytes;
  }
}

/** Sends datagrams to one address, many in a system call and without copying them. */
export class SendingSocket {
  readonly fd: number;
  readonly destination: Buffer;
  private readonly messages: MessageTable;

  constructor(
    private readonly host: string,
    port: number,
  ) {
    this.destination = encodeAddress(host, port);
    this.messages = new MessageTable(this.destination, DATAGRAMS_PER_CALL);
    this.fd = openSocket(familyOf(host), SOCK_DGRAM);
  }

  configure(options: { bufferBytes: number; ttl?: number; interface?: string }): void {
    const [ipv4, group] = [isIPv4(this.host), isMulticast(this.host)];
    setOption(this.fd, SO_SNDBUF, options.bufferBytes, "size the send buffer");
    setOption(this.fd, SO_BROADCAST, 1, "allow a broadcast address");
    if (options.ttl !== undefined) {
      const [forGroups, forHosts] = ipv4 ? [IP_MULTICAST_TTL, IP_TTL] : [IPV6_MULTICAST_HOPS, IPV6_UNICAST_HOPS];
      setOption(this.fd, group ? forGroups : forHosts, options.ttl, `set the ttl to ${options.ttl}`);
    }
    if (options.interface !== undefined) {
      const index = interfaceIndex(options.interface);
      const ipMreqn = Buffer.from(Int32Array.of(0, 0, index).buffer);
      const purpose = `send on ${options.interface}`;
      setOption(this.fd, ipv4 ? IP_MULTICAST_IF : IPV6_MULTICAST_IF, ipv4 ? ipMreqn : index, purpose);
    }
  }

  /** Datagram `i` is `data` from `bounds[i]` up to `bounds[i + 1]`. Returns how many went: 0 if the buffer is full. */
  send(data: Buffer, bounds: number[], first: number): number {
    const address = Number(addressOf(data));
    const count = Math.min(DATAGRAMS_PER_CALL, bounds.length - 1 - first);
    for (let slot = 0; slot < count; slot++) {
      const start = bounds[first + slot] ?? 0;
      this.messages.set(slot, address + start, (bounds[first + slot + 1] ?? start) - start);
    }
    const sent = sendmmsg(this.fd, this.messages.address, count, 0);
    if (sent >= 0) return sent;
    if (["EAGAIN", "EINTR"].includes(lastErrorCode())) return 0;
    throw systemError("send");
  }

  close(): void {
    closeSync(this.fd);
  }
}

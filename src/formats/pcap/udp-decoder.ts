import { AddressPart, setIpv4 } from "../addresses.js";
import { ADDRESS_BYTES, type Gap } from "../records.js";
import { formatInstant, instantOf } from "../time.js";
import { type Arrival, type Fragment, Fragments, type Unfinished } from "./fragments.js";
import { ipStart } from "./link-layers.js";
import type { Packet } from "./packet-parser.js";

export const UDP = 17;
export const UDP_HEADER_BYTES = 8;
const [HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, DESTINATION_OPTIONS] = [0, 43, 44, 51, 60];
const EXTENSION_HEADERS = [HOP_BY_HOP, ROUTING, AUTHENTICATION, DESTINATION_OPTIONS];

/** A datagram that the capture holds only a part of. */
export interface Loss {
  gap: Gap;
  /** The number of its first packet. */
  packet: number;
  addresses: Buffer;
  /** False if the part with the ports is missing. */
  hasPorts: boolean;
}

export interface DatagramHandler {
  /** The arguments are the decoder's again on return. */
  datagram(data: Buffer, start: number, end: number, arrival: Arrival): void;
  loss(loss: Loss): void;
}

/** Finds the UDP datagrams in captured frames, and passes over all else. */
export class UdpDecoder {
  private readonly arrival: Arrival = { packet: -1, seconds: 0, nanos: 0, addresses: Buffer.alloc(ADDRESS_BYTES) };
  private readonly fragments = new Fragments((datagram) => this.abandoned(datagram));

  constructor(private readonly handler: DatagramHandler) {}

  packet(packet: Packet): void {
    this.arrival.packet++;
    this.arrival.seconds = packet.seconds;
    this.arrival.nanos = packet.nanos;
    const at = ipStart(packet);
    if (at < 0) return;
    const version = packet.data.readUInt8(at) >> 4;
    if (version === 4 && at + 20 <= packet.end) this.ipv4(packet.data, at, packet.end);
    else if (version === 6 && at + 40 <= packet.end) this.ipv6(packet.data, at, packet.end);
  }

  end(): void {
    this.fragments.end();
  }

  private ipv4(data: Buffer, at: number, capturedEnd: number): void {
    const start = at + (data.readUInt8(at) & 15) * 4;
    if (data[at + 9] !== UDP || start < at + 20) return;
    // The length is 0 where a network card was to cut the packet up.
    const statedEnd = at + (data.readUInt16BE(at + 2) || capturedEnd - at);
    const end = Math.min(statedEnd, capturedEnd);
    setIpv4(this.arrival.addresses, AddressPart.sender, data.readUInt32BE(at + 12));
    setIpv4(this.arrival.addresses, AddressPart.destination, data.readUInt32BE(at + 16));
    const fragment = data.readUInt16BE(at + 6) & 0x3fff;
    if (fragment === 0) {
      this.udp(data, start, end);
      return;
    }
    const last = fragment < 0x2000 && end === statedEnd;
    this.fragment(data.readUInt16BE(at + 4), {
      offset: (fragment & 0x1fff) * 8,
      data: data.subarray(start, end),
      last,
      protocol: UDP,
    });
  }

  private ipv6(data: Buffer, at: number, capturedEnd: number): void {
    const statedEnd = at + 40 + (data.readUInt16BE(at + 4) || capturedEnd - at - 40);
    data.copy(this.arrival.addresses, AddressPart.sender, at + 8, at + 40);
    const end = Math.min(statedEnd, capturedEnd);
    this.afterIpv6(data, at + 40, end, data.readUInt8(at + 6), end === statedEnd);
  }

  private afterIpv6(data: Buffer, start: number, end: number, firstProtocol: number, complete: boolean): void {
    let at = start;
    let protocol = firstProtocol;
    while (EXTENSION_HEADERS.includes(protocol) && at + 8 <= end) {
      const units = data.readUInt8(at + 1);
      const bytes = protocol === AUTHENTICATION ? (units + 2) * 4 : (units + 1) * 8;
      protocol = data.readUInt8(at);
      at += bytes;
    }
    if (protocol === UDP) this.udp(data, at, end);
    if (protocol !== FRAGMENT || at + 8 > end) return;
    const inner = data.readUInt8(at);
    if (inner !== UDP && !EXTENSION_HEADERS.includes(inner)) return;
    const field = data.readUInt16BE(at + 2);
    const piece = {
      offset: field & 0xfff8,
      data: data.subarray(at + 8, end),
      last: (field & 1) === 0 && complete,
      protocol: inner,
    };
    // A datagram that was put together cannot be a fragment again.
    if (start > 0) this.fragment(data.readUInt32BE(at + 4), piece);
  }

  private fragment(id: number, piece: Fragment): void {
    const key = `${this.arrival.addresses.toString("latin1", 0, AddressPart.senderPort)}${id}`;
    const whole = this.fragments.add(key, piece, this.arrival);
    if (whole) this.afterIpv6(whole.data, 0, whole.data.length, whole.protocol ?? UDP, true);
  }

  private udp(data: Buffer, at: number, end: number): void {
    const { arrival } = this;
    if (at + UDP_HEADER_BYTES > end) {
      this.lose("snaplen", arrival, data.subarray(at, end));
      return;
    }
    const bytes = data.readUInt16BE(at + 4) || end - at;
    // A receiver would not have been given it either.
    if (bytes < UDP_HEADER_BYTES) return;
    arrival.addresses.writeUInt32BE(data.readUInt32BE(at), AddressPart.senderPort);
    if (at + bytes > end) this.lose("snaplen", arrival, data.subarray(at, end));
    else this.handler.datagram(data, at + UDP_HEADER_BYTES, at + bytes, arrival);
  }

  private abandoned(datagram: Unfinished): void {
    this.lose("fragments", datagram, (datagram.protocol === UDP && datagram.pieces.get(0)) || Buffer.alloc(0));
  }

  /** `header` is as much of the datagram's start as was captured. */
  private lose(reason: string, { packet, seconds, nanos, addresses }: Arrival, header: Buffer): void {
    const time = formatInstant(instantOf(seconds, nanos));
    const bytes = header.length >= 6 ? Math.max(0, header.readUInt16BE(4) - UDP_HEADER_BYTES) : null;
    const hasPorts = header.length >= 4;
    if (hasPorts) header.copy(addresses, AddressPart.senderPort, 0, 4);
    this.handler.loss({ gap: { reason, records: 1, bytes, start: time, end: time }, packet, addresses, hasPorts });
  }
}

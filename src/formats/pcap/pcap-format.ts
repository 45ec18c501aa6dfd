// Each datagram goes behind Ethernet, IP and UDP headers: the link type that the most tools read.
import { AddressPart, isIpv4, setIpv4 } from "../addresses.js";
import { ADDRESS_BYTES, type Records } from "../records.js";
import { checkWritable, refuseHeader } from "../segment-facts.js";
import type { SegmentFormat } from "../segment-format.js";
import { ETHERNET, IPV4_TYPE, IPV6_TYPE } from "./link-layers.js";
import { FILE_HEADER_BYTES, NANOSECOND_MAGIC, USUAL_SNAPLEN } from "./pcap-parser.js";
import { UDP, UDP_HEADER_BYTES } from "./udp-decoder.js";

/** Where the parts of an envelope start. */
const [FRAME, ETHER_TYPE, IP] = [16, 28, 30];
const IPV4_ENVELOPE_BYTES = IP + 20 + UDP_HEADER_BYTES;
const IPV6_ENVELOPE_BYTES = IP + 40 + UDP_HEADER_BYTES;
const MAX_IPV4_PAYLOAD_BYTES = 65_507;
const HOP_LIMIT = 64;

/** From 0.0.0.0:0 to 0.0.0.0:0, for records that did not come over UDP. */
const NO_ADDRESSES = Buffer.alloc(ADDRESS_BYTES).fill(0xff, 10, 12).fill(0xff, 26, 28);

export const pcapFormat: SegmentFormat = {
  extension: ".pcap",
  cutsAtGaps: false,
  missingKeys: () => [],
  refusal: (_info, header) => refuseHeader("pcap", header),
  cutBytes: (info) => info.cutBytes ?? 1,

  header(facts) {
    checkWritable("pcap", pcapFormat, facts);
    const header = Buffer.alloc(FILE_HEADER_BYTES);
    header.writeUInt32LE(NANOSECOND_MAGIC, 0);
    header.writeUInt16LE(2, 4);
    header.writeUInt16LE(4, 6);
    header.writeUInt32LE(USUAL_SNAPLEN, 16);
    header.writeUInt32LE(ETHERNET, 20);
    return header;
  },

  envelope: {
    maxPayloadBytes: 65_535 - UDP_HEADER_BYTES,
    bytesBefore: (records, run) => envelopeBytes(records.addressesAt(run) ?? NO_ADDRESSES, records.lengthAt(run)),
    wrap,
    bytesAt: (data, offset) => (isIpv4Envelope(data, offset) ? IPV4_ENVELOPE_BYTES : IPV6_ENVELOPE_BYTES),
    addressesAt(data, offset) {
      const addresses = Buffer.alloc(ADDRESS_BYTES);
      if (isIpv4Envelope(data, offset)) {
        setIpv4(addresses, AddressPart.sender, data.readUInt32BE(offset + IP + 12));
        setIpv4(addresses, AddressPart.destination, data.readUInt32BE(offset + IP + 16));
        data.copy(addresses, AddressPart.senderPort, offset + IP + 20, offset + IP + 24);
      } else data.copy(addresses, 0, offset + IP + 8, offset + IP + 8 + ADDRESS_BYTES);
      return addresses;
    },
  },
};

function isIpv4Envelope(data: Buffer, offset: number): boolean {
  return data.readUInt16BE(offset + ETHER_TYPE) === IPV4_TYPE;
}

function envelopeBytes(addresses: Buffer, payloadBytes: number): number {
  const ipv4 = isIpv4(addresses, AddressPart.sender) && isIpv4(addresses, AddressPart.destination);
  return ipv4 && payloadBytes <= MAX_IPV4_PAYLOAD_BYTES ? IPV4_ENVELOPE_BYTES : IPV6_ENVELOPE_BYTES;
}

function wrap(records: Records): Buffer {
  const out = Buffer.alloc(records.data.length + records.runs * IPV6_ENVELOPE_BYTES);
  let at = 0;
  for (let run = 0; run < records.runs; run++) {
    const addresses = records.addressesAt(run) ?? NO_ADDRESSES;
    const bytes = records.lengthAt(run);
    const before = envelopeBytes(addresses, bytes);
    const udp = at + before - UDP_HEADER_BYTES;
    out.writeUInt32LE(records.secondsAt(run), at);
    out.writeUInt32LE(records.nanosAt(run), at + 4);
    out.writeUInt32LE(before - FRAME + bytes, at + 8);
    out.writeUInt32LE(before - FRAME + bytes, at + 12);
    out.writeUInt32BE(addresses.readUInt32BE(AddressPart.senderPort), udp);
    out.writeUInt16BE(UDP_HEADER_BYTES + bytes, udp + 4);
    records.data.copy(out, at + before, records.offsetAt(run), records.offsetAt(run + 1));
    if (before === IPV4_ENVELOPE_BYTES) writeIpv4(out, at, addresses, UDP_HEADER_BYTES + bytes);
    else writeIpv6(out, at, addresses, UDP_HEADER_BYTES + bytes);
    at += before + bytes;
  }
  return out.subarray(0, at);
}

/** A socket does not tell hardware addresses, so they are 0 unless they follow from a multicast group. */
function writeIpv4(out: Buffer, at: number, addresses: Buffer, udpBytes: number): void {
  const destination = addresses.readUInt32BE(AddressPart.destination + 12);
  if (destination >>> 28 === 0xe) out.writeUIntBE(0x01005e000000 + (destination & 0x7fffff), at + FRAME, 6);
  out.writeUInt16BE(IPV4_TYPE, at + ETHER_TYPE);
  const ip = at + IP;
  out[ip] = 0x45;
  out.writeUInt16BE(20 + udpBytes, ip + 2);
  out[ip + 8] = HOP_LIMIT;
  out[ip + 9] = UDP;
  out.writeUInt32BE(addresses.readUInt32BE(AddressPart.sender + 12), ip + 12);
  out.writeUInt32BE(destination, ip + 16);
  out.writeUInt16BE(checksum(out, ip, ip + 20, 0), ip + 10);
}

function writeIpv6(out: Buffer, at: number, addresses: Buffer, udpBytes: number): void {
  if (addresses[AddressPart.destination] === 0xff) {
    out.writeUIntBE(0x333300000000 + addresses.readUInt32BE(AddressPart.destination + 12), at + FRAME, 6);
  }
  out.writeUInt16BE(IPV6_TYPE, at + ETHER_TYPE);
  const ip = at + IP;
  out[ip] = 0x60;
  out.writeUInt16BE(udpBytes, ip + 4);
  out[ip + 6] = UDP;
  out[ip + 7] = HOP_LIMIT;
  addresses.copy(out, ip + 8, 0, AddressPart.senderPort);
  // Unlike IPv4, IPv6 has no UDP without a checksum. It covers the addresses, the length and the protocol too.
  out.writeUInt16BE(checksum(out, ip + 8, ip + 40 + udpBytes, udpBytes + UDP) || 0xffff, ip + 46);
}

function checksum(data: Buffer, start: number, end: number, initial: number): number {
  let sum = initial;
  let at = start;
  for (; at + 1 < end; at += 2) sum += (data[at] ?? 0) * 256 + (data[at + 1] ?? 0);
  if (at < end) sum += (data[at] ?? 0) * 256;
  while (sum > 0xffff) sum = (sum % 0x10000) + Math.floor(sum / 0x10000);
  return 0xffff - sum;
}

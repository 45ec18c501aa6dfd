import type { Packet } from "./packet-parser.js";

export const ETHERNET = 1;
export const [IPV4_TYPE, IPV6_TYPE] = [0x0800, 0x86dd];
const VLAN_TYPES = [0x8100, 0x88a8, 0x9100];

/** The length of each link header, and where it names the protocol if it does. */
const LINKS = new Map<number, { bytes: number; typeAt?: number }>([
  [ETHERNET, { bytes: 14, typeAt: 12 }],
  // Linux "cooked" headers, as `tcpdump -i any` writes.
  [113, { bytes: 16, typeAt: 14 }],
  [276, { bytes: 20, typeAt: 0 }],
  // BSD loopback, whose protocol numbers differ from system to system.
  ...[0, 108].map((type) => [type, { bytes: 4 }] as const),
  // Bare IP.
  ...[12, 14, 101, 228, 229].map((type) => [type, { bytes: 0 }] as const),
]);

export function isKnownLink(linkType: number): boolean {
  return LINKS.has(linkType);
}

/** Where the IP header starts in `data`, or -1 if the frame has none. */
export function ipStart({ data, start, end, linkType }: Packet): number {
  const link = LINKS.get(linkType);
  if (!link || start + link.bytes >= end) return -1;
  let at = start + link.bytes;
  if (link.typeAt === undefined) return at;
  let type = data.readUInt16BE(start + link.typeAt);
  for (; VLAN_TYPES.includes(type) && at + 4 < end; at += 4) type = data.readUInt16BE(at + 2);
  return type === IPV4_TYPE || type === IPV6_TYPE ? at : -1;
}

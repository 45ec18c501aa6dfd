import type { UdpSourceSettings } from "../../recipe/settings.js";
import { ipBytes, isMulticast, localAddresses } from "../../system/ip.js";

/** Takes a buffer that starts with the sender's 16 address bytes, and tells whether the datagram is wanted. */
export type SenderFilter = (addresses: Buffer) => boolean;

/** Undefined if every sender is welcome. */
export function senderFilter({ address, senders, loop }: UdpSourceSettings): SenderFilter | undefined {
  const allowed = senders.map(ipBytes);
  // The socket option for `loop` acts on what a socket sends, on Linux and BSD alike, so a receiver has to filter.
  const refused = loop || !isMulticast(address) ? [] : localAddresses().map((local) => ipBytes(local.address));
  if (allowed.length + refused.length === 0) return undefined;
  return (addresses) => (allowed.length === 0 || isAmong(addresses, allowed)) && !isAmong(addresses, refused);
}

function isAmong(addresses: Buffer, list: Buffer[]): boolean {
  for (const candidate of list) {
    let byte = 15;
    while (byte >= 0 && candidate[byte] === addresses[byte]) byte--;
    if (byte < 0) return true;
  }
  return false;
}

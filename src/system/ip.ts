import { isIPv4 } from "node:net";
import { networkInterfaces } from "node:os";

/** An address as 16 bytes, IPv4 as `::ffff:a.b.c.d`. The text must be a valid address; a zone is left out. */
export function ipBytes(address: string): Buffer {
  const bytes = Buffer.alloc(16);
  const groupsOf = (text: string) =>
    text.split(":").flatMap((group) => {
      if (!isIPv4(group)) return group === "" ? [] : [Number.parseInt(group, 16)];
      const quad = Buffer.from(group.split(".").map(Number));
      return [quad.readUInt16BE(0), quad.readUInt16BE(2)];
    });
  const [front = "", back = ""] = (isIPv4(address) ? `::ffff:${address}` : address).replace(/%.*/, "").split("::");
  for (const [place, group] of groupsOf(front).entries()) bytes.writeUInt16BE(group, place * 2);
  for (const [place, group] of groupsOf(back).reverse().entries()) bytes.writeUInt16BE(group, 14 - place * 2);
  return bytes;
}

export function isMulticast(address: string): boolean {
  const bytes = ipBytes(address);
  return isIPv4(address) ? bytes.readUInt8(12) >> 4 === 0xe : bytes[0] === 0xff;
}

export function localAddresses(): { name: string; address: string }[] {
  return Object.entries(networkInterfaces()).flatMap(([name, entries = []]) =>
    entries.map(({ address }) => ({ name, address })),
  );
}

/** An interface may be given by its name or by one of its addresses. */
export function interfaceName(nameOrAddress: string): string {
  return localAddresses().find(({ address }) => address === nameOrAddress)?.name ?? nameOrAddress;
}

export function unknownInterface(name: string): Error {
  const known = Object.keys(networkInterfaces()).join(", ");
  return new Error(`this host has no network interface "${name}" (it has: ${known})`);
}

/** An interface as `node:dgram` names it for a group of either family. */
export function interfaceAddress(nameOrAddress: string, group: string): string {
  const name = interfaceName(nameOrAddress);
  const local = localAddresses().find((entry) => entry.name === name && isIPv4(entry.address) === isIPv4(group));
  if (!local) throw unknownInterface(nameOrAddress);
  return isIPv4(group) ? local.address : `::%${name}`;
}

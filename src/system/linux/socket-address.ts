import { isIPv4, SocketAddress } from "node:net";
import { interfaceName, ipBytes, unknownInterface } from "../ip.js";
import { libc } from "./libc.js";

export const AF_UNIX = 1;
export const AF_INET = 2;
export const AF_INET6 = 10;
/** The size of sockaddr_in6, which holds either kind of IP address. */
export const SOCKADDR_BYTES = 28;
const MAX_UNIX_PATH_BYTES = 107;

const ifNameToIndex = libc("unsigned int if_nametoindex(const char *name)");

export function familyOf(host: string): number {
  return isIPv4(host) ? AF_INET : AF_INET6;
}

export function interfaceIndex(nameOrAddress: string): number {
  const index = ifNameToIndex(interfaceName(nameOrAddress));
  if (index === 0) throw unknownInterface(nameOrAddress);
  return index;
}

/** A sockaddr_in or sockaddr_in6. An IPv6 address may name its interface, as in `fe80::1%eth0`. */
export function encodeAddress(host: string, port: number): Buffer {
  const address = Buffer.alloc(isIPv4(host) ? 16 : SOCKADDR_BYTES);
  address.writeUInt16LE(familyOf(host), 0);
  address.writeUInt16BE(port, 2);
  if (isIPv4(host)) ipBytes(host).copy(address, 4, 12);
  else ipBytes(host).copy(address, 8);
  const zone = host.split("%")[1];
  if (zone) address.writeUInt32LE(/^\d+$/.test(zone) ? Number(zone) : interfaceIndex(zone), 24);
  return address;
}

export function decodeAddress(address: Buffer): { host: string; port: number } {
  const port = address.readUInt16BE(2);
  if (address.readUInt16LE(0) === AF_INET) return { host: address.subarray(4, 8).join("."), port };
  const groups = address.toString("hex", 8, 24).replace(/(.{4})(?!$)/g, "$1:");
  return { host: new SocketAddress({ address: groups, family: "ipv6" }).address, port };
}

export function encodeUnixAddress(path: string): Buffer {
  const bytes = Buffer.from(path);
  if (bytes.length > MAX_UNIX_PATH_BYTES) {
    throw new Error(`the socket path ${path} has ${bytes.length} bytes; the system allows ${MAX_UNIX_PATH_BYTES}`);
  }
  return Buffer.concat([Buffer.of(AF_UNIX, 0), bytes, Buffer.of(0)]);
}

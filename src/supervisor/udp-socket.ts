import { closeSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { UdpSourceSettings } from "../recipe/settings.js";
import { GENEROUS_BUFFER_BYTES, membershipsOf, warnOfSmallBuffer } from "../sources/udp/socket-settings.js";
import { interfaceName, ipBytes, isMulticast } from "../system/ip.js";
import { openBound } from "../system/linux/bound-socket.js";
import { duplicate } from "../system/linux/libc.js";
import {
  acceptOthersGroups,
  changeMembership,
  enableBookkeeping,
  type Membership,
  reportDestinations,
  setGro,
  setReceiveBuffer,
} from "../system/linux/receiving-socket.js";
import { boundAddress, isInternetSocket, SO_REUSEADDR, SOCK_DGRAM, setOption } from "../system/linux/socket.js";
import { encodeAddress, interfaceIndex } from "../system/linux/socket-address.js";
import { hostAndPort } from "../system/listen.js";
import type { Report } from "../system/report.js";

export function openUdpSocket(settings: UdpSourceSettings, replaces: number[]): number {
  const { port = 0, fd } = settings;
  if (fd !== undefined) return inherit(fd);
  const socket = bindUdp(settings, replaces);
  if (port !== 0) return socket;
  // A socket loses a port that the kernel chose when it is disconnected, as `letIn` does. One that asked for it keeps it.
  try {
    return bindUdp({ ...settings, port: boundAddress(socket).port }, [socket]);
  } finally {
    closeSync(socket);
  }
}

function bindUdp(settings: UdpSourceSettings, replaces: number[]): number {
  const { address, port = 0, reuse } = settings;
  return openBound({
    type: SOCK_DGRAM,
    address: encodeAddress(bindHost(settings), port),
    text: `udp://${hostAndPort(address, port)}`,
    reuse,
    replaces,
    prepare(socket) {
      enableBookkeeping(socket);
      acceptOthersGroups(socket, !settings.join);
      setReceiveBuffer(socket, settings.socket_buffer ?? GENEROUS_BUFFER_BYTES, GENEROUS_BUFFER_BYTES);
    },
  });
}

/** Brings an open socket in line with the settings, without losing what it holds. */
export function configureUdpSocket(
  socket: { fd: number; memberships: Membership[]; askedBytes?: number },
  settings: UdpSourceSettings,
  needsAddresses: boolean,
  report: Report,
): void {
  const { fd } = socket;
  const askedBytes = settings.socket_buffer ?? GENEROUS_BUFFER_BYTES;
  if (askedBytes !== socket.askedBytes) {
    warnOfSmallBuffer(settings, setReceiveBuffer(fd, askedBytes, GENEROUS_BUFFER_BYTES), report);
    socket.askedBytes = askedBytes;
  }
  setGro(fd, settings.gro);
  reportDestinations(fd, needsAddresses);
  if (settings.fd === undefined) {
    setOption(fd, SO_REUSEADDR, Number(settings.reuse), "set reuse");
    acceptOthersGroups(fd, !settings.join);
  }
  const wanted = membershipsOf(settings);
  const among = (list: Membership[], one: Membership) => list.some((other) => isDeepStrictEqual(one, other));
  // A mistyped interface must fail before the old one is left.
  for (const name of settings.interface) interfaceIndex(name);
  // Leaving comes first: a socket cannot be in a group for all senders and for some at once.
  for (const membership of socket.memberships.filter((one) => !among(wanted, one))) {
    socket.memberships = socket.memberships.filter((one) => one !== membership);
    changeMembership(fd, membership, "leave");
  }
  for (const membership of wanted.filter((one) => !among(socket.memberships, one))) {
    changeMembership(fd, membership, "join");
    socket.memberships.push(membership);
  }
}

function inherit(fd: number): number {
  let usable = false;
  try {
    usable = isInternetSocket(fd, SOCK_DGRAM);
  } catch {
    // Not open, or no socket: the message below covers both.
  }
  if (!usable) throw new Error(`descriptor ${fd} is not a UDP socket; whatever starts takeup must pass one as ${fd}`);
  enableBookkeeping(fd);
  return duplicate(fd);
}

/** Bound to its group, a socket gets nothing else on the port. A link-local IPv6 group needs one interface for that. */
function bindHost({ address, interface: interfaces }: UdpSourceSettings): string {
  const linkLocal = isMulticast(address) && address.includes(":") && (ipBytes(address).readUInt8(1) & 0xf) <= 2;
  if (!linkLocal || address.includes("%")) return address;
  const [only] = interfaces;
  return only !== undefined && interfaces.length === 1 ? `${address}%${interfaceName(only)}` : "::";
}

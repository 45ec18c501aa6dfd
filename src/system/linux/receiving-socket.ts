// The options of a socket that receives datagrams.
import { isIPv4 } from "node:net";
import { isMulticast } from "../ip.js";
import { lastErrorCode, systemError } from "./libc.js";
import {
  boundAddress,
  connectSocket,
  getOption,
  IPPROTO_IP,
  IPPROTO_IPV6,
  IPPROTO_UDP,
  SO_DOMAIN,
  SOL_SOCKET,
  type SocketOption,
  setOption,
  trySetOption,
} from "./socket.js";
import { AF_INET, encodeAddress, interfaceIndex } from "./socket-address.js";

const SO_RCVBUF: SocketOption = [SOL_SOCKET, 8];
const SO_RCVBUFFORCE: SocketOption = [SOL_SOCKET, 33];
export const SO_TIMESTAMPNS: SocketOption = [SOL_SOCKET, 35];
export const SO_RXQ_OVFL: SocketOption = [SOL_SOCKET, 40];
const SO_MEMINFO: SocketOption = [SOL_SOCKET, 55];
const SO_BINDTODEVICE: SocketOption = [SOL_SOCKET, 25];
const SK_MEMINFO_DROPS = 8;
export const IP_PKTINFO: SocketOption = [IPPROTO_IP, 8];
const IP_MULTICAST_ALL: SocketOption = [IPPROTO_IP, 49];
const IPV6_MULTICAST_ALL: SocketOption = [IPPROTO_IPV6, 29];
const IPV6_RECVPKTINFO: SocketOption = [IPPROTO_IPV6, 49];
export const UDP_GRO: SocketOption = [IPPROTO_UDP, 104];

const Mcast = { join: 42, leave: 45, joinSource: 46, leaveSource: 47 } as const;
const SOCKADDR_STORAGE_BYTES = 128;

/** The kernel books twice what was asked, to cover its own overhead, and reports that. */
export function receiveBufferBytes(fd: number): number {
  return getOption(fd, SO_RCVBUF, "read the socket buffer's size") / 2;
}

/** Returns the size granted. A privileged process may pass the host's limit, up to `forcedUpToBytes`. */
export function setReceiveBuffer(fd: number, bytes: number, forcedUpToBytes: number): number {
  const forced = Math.min(bytes, forcedUpToBytes);
  // Forcing first: a buffer that holds data must not shrink on the way to its size.
  if (forced === bytes && trySetOption(fd, SO_RCVBUFFORCE, forced)) return receiveBufferBytes(fd);
  setOption(fd, SO_RCVBUF, Math.min(bytes, 2 ** 30), "size the socket buffer");
  if (receiveBufferBytes(fd) < forced) trySetOption(fd, SO_RCVBUFFORCE, forced);
  return receiveBufferBytes(fd);
}

/** Asks for each datagram's arrival time, and the count of those dropped before it. */
export function enableBookkeeping(fd: number): void {
  setOption(fd, SO_TIMESTAMPNS, 1, "ask for kernel timestamps");
  setOption(fd, SO_RXQ_OVFL, 1, "ask for kernel drop counts");
}

function isIpv4Socket(fd: number): boolean {
  return getOption(fd, SO_DOMAIN, "inspect a socket") === AF_INET;
}

export function reportDestinations(fd: number, wanted: boolean): void {
  setOption(fd, isIpv4Socket(fd) ? IP_PKTINFO : IPV6_RECVPKTINFO, Number(wanted), "ask for destination addresses");
}

export function setGro(fd: number, wanted: boolean): void {
  if (!trySetOption(fd, UDP_GRO, Number(wanted)) && wanted) throw systemError("turn on gro (it needs Linux 5.0)");
}

/** By default Linux hands a socket every group that any program on the host has joined, on any interface. */
export function acceptOthersGroups(fd: number, wanted: boolean): void {
  trySetOption(fd, IP_MULTICAST_ALL, Number(wanted));
  if (!isIpv4Socket(fd)) trySetOption(fd, IPV6_MULTICAST_ALL, Number(wanted));
}

/** The datagrams that the kernel has dropped since the socket was made, modulo 2^32. */
export function dropCount(fd: number): number {
  return getOption(fd, SO_MEMINFO, "read the kernel's drop count", SK_MEMINFO_DROPS);
}

export interface Membership {
  group: string;
  interface: string | undefined;
  sender: string | undefined;
}

export function changeMembership(fd: number, membership: Membership, change: "join" | "leave"): void {
  const { group, sender } = membership;
  // A group_req, or with a sender a group_source_req.
  const request = Buffer.alloc(8 + SOCKADDR_STORAGE_BYTES * (sender ? 2 : 1));
  request.writeUInt32LE(membership.interface ? interfaceIndex(membership.interface) : 0);
  encodeAddress(group, 0).copy(request, 8);
  if (sender) encodeAddress(sender, 0).copy(request, 8 + SOCKADDR_STORAGE_BYTES);
  const name = Mcast[sender ? (`${change}Source` as const) : change];
  if (trySetOption(fd, [isIPv4(group) ? IPPROTO_IP : IPPROTO_IPV6, name], request)) return;
  const hints: Record<string, string> = {
    ENODEV: "; no route leads to the group, so name an interface",
    ENOBUFS: "; raise the sysctl net.ipv4.igmp_max_memberships or net.ipv4.igmp_max_msf",
  };
  const hint = hints[lastErrorCode()] ?? "";
  const error = systemError(`${change} ${group}${membership.interface ? ` on ${membership.interface}` : ""}`);
  throw Object.assign(error, { message: error.message + hint });
}

/**
 * Keeps what is queued but lets no more in, by connecting the socket to itself. From then on its successor on the
 * port gets everything, so nothing arrives between this one's last read and its close. Tells whether it did.
 */
export function shutIn(fd: number): boolean {
  const { host, port } = boundAddress(fd);
  // Letting in a socket that is bound to an interface would cost it that interface.
  if (isMulticast(host) || getOption(fd, SO_BINDTODEVICE, "inspect a socket") !== 0) return false;
  try {
    connectSocket(fd, encodeAddress(host, port), "the socket itself");
    return true;
  } catch {
    // The host no longer has that address, so nothing can arrive there anyway.
    return false;
  }
}

export function letIn(fd: number): void {
  const unspecified = Buffer.alloc(16);
  connectSocket(fd, unspecified, "no address");
}

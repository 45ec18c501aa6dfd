import { checked, libc } from "./libc.js";
import { AF_INET, AF_INET6, decodeAddress, SOCKADDR_BYTES } from "./socket-address.js";

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOCK_NONBLOCK_CLOEXEC = 0x800 | 0x80000;
export const MSG_DONTWAIT = 0x40;

export const SOL_SOCKET = 1;
export const IPPROTO_IP = 0;
export const IPPROTO_UDP = 17;
export const IPPROTO_IPV6 = 41;

export type SocketOption = readonly [level: number, name: number];

export const SO_REUSEADDR: SocketOption = [SOL_SOCKET, 2];
const SO_TYPE: SocketOption = [SOL_SOCKET, 3];
export const SO_REUSEPORT: SocketOption = [SOL_SOCKET, 15];
export const SO_DOMAIN: SocketOption = [SOL_SOCKET, 39];

const socket = libc("int socket(int domain, int type, int protocol)");
const bind = libc("int bind(int fd, const void *address, unsigned int bytes)");
const connect = libc("int connect(int fd, const void *address, unsigned int bytes)");
const setsockopt = libc("int setsockopt(int fd, int level, int name, const void *value, unsigned int bytes)");
const getsockopt = libc("int getsockopt(int fd, int level, int name, void *value, void *bytes)");
const getsockname = libc("int getsockname(int fd, void *address, void *bytes)");

export function openSocket(domain: number, type: number): number {
  return checked(socket(domain, type | SOCK_NONBLOCK_CLOEXEC, 0), "open a socket");
}

export function bindSocket(fd: number, address: Buffer, text: string): void {
  checked(bind(fd, address, address.length), `bind ${text}`);
}

export function connectSocket(fd: number, address: Buffer, text: string): void {
  checked(connect(fd, address, address.length), `connect to ${text}`);
}

/** False if the kernel refuses; `lastErrorCode` then says why. */
export function trySetOption(fd: number, [level, name]: SocketOption, value: number | Buffer): boolean {
  const data = typeof value === "number" ? Int32Array.of(value) : value;
  return setsockopt(fd, level, name, data, data.byteLength) === 0;
}

export function setOption(fd: number, option: SocketOption, value: number | Buffer, purpose: string): void {
  checked(trySetOption(fd, option, value) ? 0 : -1, purpose);
}

/** Reads an option that is an integer, or the one at `index` of an array of them. */
export function getOption(fd: number, [level, name]: SocketOption, purpose: string, index = 0): number {
  // An interface's name, too, finds room.
  const values = new Uint32Array(Math.max(4, index + 1));
  checked(getsockopt(fd, level, name, values, Uint32Array.of(values.byteLength)), purpose);
  return values[index] ?? 0;
}

export function isInternetSocket(fd: number, type: number): boolean {
  const purpose = `inspect descriptor ${fd}`;
  return getOption(fd, SO_TYPE, purpose) === type && [AF_INET, AF_INET6].includes(getOption(fd, SO_DOMAIN, purpose));
}

export function boundAddress(fd: number): { host: string; port: number } {
  const address = Buffer.alloc(SOCKADDR_BYTES);
  checked(getsockname(fd, address, Uint32Array.of(address.length)), "read a socket's address");
  return decodeAddress(address);
}

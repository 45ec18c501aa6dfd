import { closeSync } from "node:fs";
import { codeOf } from "../errors.js";
import { LISTEN_BACKLOG } from "../listen.js";
import { checked, libc } from "./libc.js";
import { bindSocket, getOption, openSocket, SO_REUSEADDR, SO_REUSEPORT, SOCK_STREAM, setOption } from "./socket.js";

const listen = libc("int listen(int fd, int backlog)");

export interface BindRequest {
  type: number;
  address: Buffer;
  /** The address as the user knows it, for errors. */
  text: string;
  reuse: boolean;
  /** Our own sockets on the same port that are about to close. They must not make the address "in use". */
  replaces: number[];
  /** Sets what must be in place before the first packet. */
  prepare?(fd: number): void;
}

/** Opens and binds a socket, and makes a stream socket listen. */
export function openBound({ type, address, text, reuse, replaces, prepare }: BindRequest): number {
  const fd = openSocket(address.readUInt16LE(0), type);
  const claim = () => {
    bindSocket(fd, address, text);
    if (type === SOCK_STREAM) checked(listen(fd, LISTEN_BACKLOG), `listen on ${text}`);
  };
  try {
    if (reuse) setOption(fd, SO_REUSEADDR, 1, `share ${text}`);
    prepare?.(fd);
    try {
      claim();
    } catch (error) {
      if (codeOf(error) !== "EADDRINUSE" || replaces.length === 0) throw error;
      whileSharing(type, [fd, ...replaces], claim);
    }
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** The kernel looks at the flag only while binding, so the port is open to others for that moment alone. */
function whileSharing(type: number, sockets: number[], action: () => void): void {
  const option = type === SOCK_STREAM ? SO_REUSEPORT : SO_REUSEADDR;
  const exclusive = sockets.filter((fd) => getOption(fd, option, "inspect a socket") === 0);
  for (const fd of exclusive) setOption(fd, option, 1, "share a port");
  try {
    action();
  } finally {
    for (const fd of exclusive) setOption(fd, option, 0, "stop sharing a port");
  }
}

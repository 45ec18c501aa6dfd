// Passes open descriptors to a running process. Node can do that only for its own socket objects.
import { addressOf, checked, libc } from "./libc.js";
import { MSG_DONTWAIT, SOCK_NONBLOCK_CLOEXEC, SOL_SOCKET } from "./socket.js";
import { AF_UNIX } from "./socket-address.js";

const socketpair = libc("int socketpair(int domain, int type, int protocol, void *pair)");
const sendmsg = libc("long sendmsg(int fd, const void *message, int flags)");
const recvmsg = libc("long recvmsg(int fd, void *message, int flags)");

const SOCK_SEQPACKET = 5;
const SCM_RIGHTS = 1;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;
/** The kernel takes at most 253 in a message. */
const PER_MESSAGE = 250;

// One buffer, so that nothing it points to can be freed: msghdr, iovec, one byte of data, then cmsghdr.
const IOVEC = 56;
const DATA = 72;
const CONTROL = 80;
const DESCRIPTORS = CONTROL + 16;

function messageFor(count: number): Buffer {
  const message = Buffer.alloc(DESCRIPTORS + Math.ceil(count / 2) * 8);
  const base = addressOf(message);
  const words = new BigUint64Array(message.buffer, message.byteOffset, DESCRIPTORS / 8);
  words.set([base + BigInt(IOVEC), 1n, base + BigInt(CONTROL), BigInt(message.length - CONTROL)], 2);
  words.set([base + BigInt(DATA), 1n], IOVEC / 8);
  return message;
}

export function openDescriptorChannel(): [ours: number, theirs: number] {
  const pair = new Int32Array(2);
  checked(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK_CLOEXEC, 0, pair), "open a channel to a capture process");
  return [pair[0] ?? -1, pair[1] ?? -1];
}

export function sendDescriptors(channel: number, descriptors: number[]): void {
  for (let first = 0; first < descriptors.length; first += PER_MESSAGE) {
    const some = descriptors.slice(first, first + PER_MESSAGE);
    const message = messageFor(some.length);
    message.writeUInt32LE(16 + some.length * 4, CONTROL);
    message.writeInt32LE(SOL_SOCKET, CONTROL + 8);
    message.writeInt32LE(SCM_RIGHTS, CONTROL + 12);
    for (const [place, fd] of some.entries()) message.writeInt32LE(fd, DESCRIPTORS + place * 4);
    checked(sendmsg(channel, message, MSG_DONTWAIT | MSG_NOSIGNAL), "pass descriptors to a capture process");
  }
}

/** Takes what one call of `sendDescriptors` sent. It must have been made already. */
export function receiveDescriptors(channel: number, count: number): number[] {
  const descriptors: number[] = [];
  while (descriptors.length < count) {
    const expected = Math.min(PER_MESSAGE, count - descriptors.length);
    const message = messageFor(expected);
    checked(recvmsg(channel, message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC), "receive descriptors from the supervisor");
    if (message.readUInt32LE(CONTROL) !== 16 + expected * 4) {
      throw new Error("the capture process has too many open files: raise its limit (ulimit -n, or LimitNOFILE)");
    }
    for (let place = 0; place < expected; place++) descriptors.push(message.readInt32LE(DESCRIPTORS + place * 4));
  }
  return descriptors;
}

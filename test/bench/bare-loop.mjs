// Receives datagrams of one size with their times and drop counts, and writes them out: no ring, index or checksum.
// Usage: node bare-loop.mjs JSON
import { openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { addressOf, checked, libc } from "../../dist/src/system/linux/libc.js";
import { enableBookkeeping, setReceiveBuffer } from "../../dist/src/system/linux/receiving-socket.js";
import { encodeAddress } from "../../dist/src/system/linux/socket-address.js";

const socket = libc("int socket(int family, int type, int protocol)");
const bind = libc("int bind(int fd, const void *address, unsigned int bytes)");
const recvmmsg = libc("int recvmmsg(int fd, void *messages, unsigned int count, int flags, void *timeout)");
const [AF_INET, SOCK_DGRAM, MSG_WAITFORONE, CONTROL_BYTES] = [2, 2, 0x10000, 64];

const { port, size, dir, buffer } = JSON.parse(process.argv[2]);
const slots = Math.min(1024, Math.floor((256 * 1024) / size));
const [payload, controls] = [Buffer.alloc(slots * size), Buffer.alloc(slots * CONTROL_BYTES)];
const [iovecs, messages] = [new BigUint64Array(slots * 2), new BigUint64Array(slots * 8)];
for (let slot = 0; slot < slots; slot++) {
  iovecs.set([addressOf(payload) + BigInt(slot * size), BigInt(size)], slot * 2);
  const control = addressOf(controls) + BigInt(slot * CONTROL_BYTES);
  messages.set([0n, 0n, addressOf(iovecs) + BigInt(slot * 16), 1n, control, BigInt(CONTROL_BYTES)], slot * 8);
}
const unused = messages.slice();

const fd = checked(socket(AF_INET, SOCK_DGRAM, 0), "open a socket");
setReceiveBuffer(fd, buffer, buffer);
enableBookkeeping(fd);
const address = encodeAddress("127.0.0.1", port);
checked(bind(fd, address, address.length), "bind");
const file = openSync(join(dir, "all.bin"), "w");
// Only the kernel reads these, and the collector must not free them.
globalThis.inUse = [controls, iovecs];
for (;;) {
  messages.set(unused);
  writeSync(file, payload, 0, checked(recvmmsg(fd, messages, slots, MSG_WAITFORONE, null), "receive") * size);
}

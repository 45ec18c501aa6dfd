// Receives datagrams of one size with their times and drop counts, and writes them out: no ring, index or checksum.
// With `keeps` it adds the least of those three, but still no gaps, rotation, recovery or second thread.
// Usage: node bare-loop.mjs JSON
import { openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { extendCrc } from "../../dist/src/recording/checksum.js";
import { addressOf, checked, libc } from "../../dist/src/system/linux/libc.js";
import { enableBookkeeping, setReceiveBuffer } from "../../dist/src/system/linux/receiving-socket.js";
import { encodeAddress } from "../../dist/src/system/linux/socket-address.js";

const socket = libc("int socket(int family, int type, int protocol)");
const bind = libc("int bind(int fd, const void *address, unsigned int bytes)");
const recvmmsg = libc("int recvmmsg(int fd, void *messages, unsigned int count, int flags, void *timeout)");
const [AF_INET, SOCK_DGRAM, MSG_WAITFORONE, CONTROL_BYTES] = [2, 2, 0x10000, 64];

const { port, size, dir, buffer, keeps } = JSON.parse(process.argv[2]);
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
const index = openSync(join(dir, ".index"), "w");
const ring = Buffer.alloc(3 * 1024 * 1024);
const [times, controlWords] = [new Uint32Array(Math.ceil(ring.length / size)), new Uint32Array(controls.buffer)];
let [filled, crc] = [0, 0];
// Only the kernel reads these, and the collector must not free them.
globalThis.inUse = [controls, iovecs];
for (;;) {
  messages.set(unused);
  const count = checked(recvmmsg(fd, messages, slots, MSG_WAITFORONE, null), "receive");
  const data = payload.subarray(0, count * size);
  if (keeps) keep(data, count);
  else writeSync(file, data);
}

/** The least that a recorder with a buffer, times and a checksum has to do. */
function keep(data, count) {
  for (let slot = 0; slot < count; slot++) times[filled / size + slot] = controlWords[(slot * CONTROL_BYTES) / 4 + 6];
  filled += data.copy(ring, filled);
  if (filled + payload.length <= ring.length) return;
  crc = extendCrc(crc, ring.subarray(0, filled));
  writeSync(index, times, 0, (filled / size) * 4);
  writeSync(file, ring, 0, filled);
  filled = 0;
}

// Sends numbered datagrams to loopback ports, and prints how many. Usage: node sender.mjs JSON
// With segmentation offload one call sends a bundle, which is what lets one core outrun every receiver.
import { libc } from "../../dist/src/system/linux/libc.js";
import { connectSocket, openSocket, setOption } from "../../dist/src/system/linux/socket.js";
import { encodeAddress } from "../../dist/src/system/linux/socket-address.js";
import { NUMBER_OFFSETS, RTP_BYTES, stampTransportStream } from "./payload.mjs";

const send = libc("long send(int fd, const void *data, size_t bytes, int flags)");
const UDP_SEGMENT = [17, 103];
/** A paced stream goes out in bundles no closer than this. */
const BUNDLE_MS = 0.1;

const { ports, size, seconds, first = 0, rate = Number.POSITIVE_INFINITY, rtp = false } = JSON.parse(process.argv[2]);
const perBundle = Math.max(1, Math.min(64, Math.floor(65_000 / size), Math.round((rate * BUNDLE_MS) / 1000)));
const bundle = Buffer.alloc(perBundle * size, 0x47);
const view = new DataView(bundle.buffer);
const sockets = ports.map((port) => {
  const fd = openSocket(2, 2);
  connectSocket(fd, encodeAddress("127.0.0.1", port), "the receiver");
  setOption(fd, UDP_SEGMENT, size, "turn on segmentation offload");
  return fd;
});

const asleep = new Int32Array(new SharedArrayBuffer(4));
const startedMs = Date.now();
const origin = performance.now();
let sent = 0;
for (; performance.now() - origin < seconds * 1000; sent += perBundle) {
  for (let place = 0; place < perBundle; place++) {
    if (rtp) stampTransportStream(bundle, place * size, first + sent + place);
    const payload = place * size + (rtp ? RTP_BYTES : 0);
    for (const at of NUMBER_OFFSETS) view.setUint32(payload + at, first + sent + place);
  }
  for (let port = 0; port < sockets.length; port++) {
    const dueMs = origin + ((sent + (perBundle * port) / sockets.length) * 1000) / rate;
    if (dueMs - performance.now() > 0.3) Atomics.wait(asleep, 0, 0, dueMs - performance.now() - 0.1);
    while (performance.now() < dueMs);
    if (send(sockets[port], bundle, bundle.length, 0) < 0) throw new Error("the receiver is gone");
  }
}
console.log(JSON.stringify({ sent, startedMs, seconds: (performance.now() - origin) / 1000 }));

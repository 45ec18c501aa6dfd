// The load of the `serve` scenario, in one process so that sending and receiving share a clock.
// Usage: viewers.mjs UDP_PORT TCP_PORT CLIENTS SECONDS. It tells its parent "connected", streams when told to, and
// then sends `{ exact, delaysMs }`.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as delay } from "node:timers/promises";

const DATAGRAM_BYTES = 1316;
const DATAGRAMS_PER_SECOND = 10e6 / 8 / DATAGRAM_BYTES;
/** After the last datagram, clients are given up once none has read anything for this long. */
const PATIENCE_MS = 3000;

const [udpPort, tcpPort, count, seconds] = process.argv.slice(2).map(Number);
const datagrams = Math.round(seconds * DATAGRAMS_PER_SECOND);
const stream = Buffer.alloc(datagrams * DATAGRAM_BYTES);
for (let at = 0; at < stream.length; at += 4) stream.writeUInt32BE(at, at);
const sentMs = new Float64Array(datagrams);
const delaysMs = [];
const buffer = Buffer.alloc(256 * 1024);
let lastReadMs = 0;

async function join(timed) {
  const client = { bytes: 0, damaged: false };
  const callback = (length) => {
    const [from, to] = [client.bytes, client.bytes + length];
    lastReadMs = performance.now();
    client.bytes = to;
    client.damaged ||= to > stream.length || buffer.compare(stream, from, to, 0, length) !== 0;
    for (let whole = Math.floor(from / DATAGRAM_BYTES); timed && (whole + 1) * DATAGRAM_BYTES <= to; whole++) {
      delaysMs.push(lastReadMs - sentMs[whole]);
    }
  };
  await once(connect({ port: tcpPort, host: "127.0.0.1", onread: { buffer, callback } }), "connect");
  return client;
}

const clients = [];
for (let index = 0; index < count; index++) clients.push(await join(index % 10 === 9));
process.send("connected");
await once(process, "message");

const sender = createSocket("udp4");
sender.connect(udpPort, "127.0.0.1");
await once(sender, "connect");
const startMs = performance.now();
for (let index = 0; index < datagrams; index++) {
  while (performance.now() < startMs + (index * 1000) / DATAGRAMS_PER_SECOND) await delay(1);
  sentMs[index] = performance.now();
  sender.send(stream, index * DATAGRAM_BYTES, DATAGRAM_BYTES);
}

lastReadMs = performance.now();
while (clients.some(({ bytes }) => bytes < stream.length) && performance.now() - lastReadMs < PATIENCE_MS)
  await delay(5);
process.send({ exact: clients.filter(({ bytes, damaged }) => bytes === stream.length && !damaged).length, delaysMs });

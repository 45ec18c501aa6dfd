import { createSocket } from "node:dgram";
import { readFileSync } from "node:fs";
import { PORTS } from "./recipe.mjs";
import { recordOf } from "./records.mjs";
import { until } from "./run.mjs";

const TICK_MS = 20;
const UDP_STREAMS = ["plain", "rtp", "tight", "extra"];
/** Their sources can tell a datagram that the network lost, so the sender leaves some out. */
const NUMBERED = ["rtp", "tight"];

/** Sends about 200 datagrams a second on each stream, whether or not anything listens. */
export class Sender {
  /** The next number of each stream. */
  next = Object.fromEntries(UDP_STREAMS.map((stream) => [stream, 0]));
  withheld = Object.fromEntries(UDP_STREAMS.map((stream) => [stream, []]));
  // Without the usual lookup, a datagram is in the receiver's socket when `send` returns.
  #socket = createSocket({ type: "udp4", lookup: (address, _family, done) => done(null, address, 4) });
  #timer;

  constructor(random) {
    this.random = random;
  }

  start() {
    this.#socket.bind(0, "127.0.0.1");
    this.#timer = setInterval(() => {
      for (const stream of UDP_STREAMS) {
        for (let left = this.random.oneIn(100) ? 100 : 3; left > 0; left--) this.#send(stream);
      }
    }, TICK_MS);
  }

  stop() {
    if (this.#timer) this.#socket.close();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  mark() {
    return { ...this.next };
  }

  /** A mark, once the sources have taken all before it from their sockets. */
  async receivedMark() {
    const mark = this.mark();
    for (const stream of UDP_STREAMS) await until(() => queuedBytes(PORTS[stream]) === 0, `${stream} to be read`);
    return mark;
  }

  #send(stream) {
    if (NUMBERED.includes(stream) && this.next[stream] > 0 && this.random.oneIn(500)) {
      for (let left = this.random.between(1, 3); left > 0; left--) this.withheld[stream].push(this.next[stream]++);
    }
    const number = this.next[stream]++;
    const header = stream === "rtp" ? [rtpHeader(number)] : [];
    this.#socket.send([...header, recordOf(stream, number)], PORTS[stream], "127.0.0.1");
  }
}

function rtpHeader(number) {
  const header = Buffer.from([0x80, 96, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
  header.writeUInt16BE(number & 0xffff, 2);
  return header;
}

function queuedBytes(port) {
  const rows = readFileSync("/proc/net/udp", "utf8").split("\n").slice(1, -1);
  const sockets = rows.map((row) => row.trim().split(/[\s:]+/));
  return sockets.reduce((sum, row) => sum + (Number(`0x${row[2]}`) === port ? Number(`0x${row[7]}`) : 0), 0);
}

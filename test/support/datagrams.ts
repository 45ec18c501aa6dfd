import { createSocket } from "node:dgram";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { onTestFinished } from "vitest";

/** A datagram that starts with its number, and whose other bytes depend on it. */
export function numbered(number, size = 1316) {
  const data = Buffer.alloc(size, number % 251);
  data.writeBigUInt64BE(BigInt(number));
  return data;
}

export function numberedStream(count, size = 1316) {
  return Buffer.concat(Array.from({ length: count }, (_, number) => numbered(number, size)));
}

/** The numbers of joined `numbered` datagrams. Throws on a damaged one. */
export function numbersIn(data, size = 1316) {
  const numbers = [];
  for (let offset = 0; offset < data.length; offset += size) {
    const number = Number(data.readBigUInt64BE(offset));
    if (!data.subarray(offset, offset + size).equals(numbered(number, size))) {
      throw new Error(`the record at byte ${offset} is damaged`);
    }
    numbers.push(number);
  }
  return numbers;
}

function loopbackSocket(address) {
  const socket = createSocket(address.includes(":") ? "udp6" : "udp4");
  return { socket, close: () => new Promise((resolve) => socket.close(resolve)) };
}

/** Sends datagrams to a loopback port, in order, at no more than `rate` a second. Resolves to how many. */
export async function sendAll(port, datagrams, { address = "127.0.0.1", rate = 20_000 } = {}) {
  const { socket, close } = loopbackSocket(address);
  socket.bind(0, address);
  await once(socket, "listening");
  const started = performance.now();
  let sent = 0;
  for (const data of datagrams) {
    const earlyMs = started + (sent * 1000) / rate - performance.now();
    if (earlyMs > 1) await delay(earlyMs);
    await new Promise((resolve, reject) =>
      socket.send(data, port, address, (error) => (error ? reject(error) : resolve())),
    );
    sent++;
  }
  await close();
  return sent;
}

/** Sends `numbered` datagrams until `count` or `stop()`. Both `done` and `stop()` resolve to how many. */
export function sendNumbered(port, { count = 1_000_000, first = 0, size = 1316, ...options } = {}) {
  let stopped = false;
  function* datagrams() {
    for (let sent = 0; sent < count && !stopped; sent++) yield numbered(first + sent, size);
  }
  const done = sendAll(port, datagrams(), options);
  const stop = () => {
    stopped = true;
    return done;
  };
  onTestFinished(async () => {
    await stop();
  });
  return { done, stop };
}

/** A loopback port that collects what it is sent. */
export async function receiver(address = "127.0.0.1") {
  const { socket, close } = loopbackSocket(address);
  const received = [];
  socket.on("message", (data) => received.push(data)).bind(0, address);
  await once(socket, "listening");
  socket.setRecvBufferSize(4 * 1024 * 1024);
  onTestFinished(close);
  return {
    port: socket.address().port,
    received,
    async count(wanted) {
      while (received.length < wanted) await once(socket, "message");
      return received;
    },
  };
}

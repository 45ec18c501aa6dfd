// A serve sink on a real ring, with real clients.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { constants, openSync } from "node:fs";
import { connect, Socket } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { feed, openSink, planOne, testRing } from "../../support/components.js";
import { numbered, numbersIn } from "../../support/datagrams.js";
import { tempDir } from "../../support/folders.js";
import { until } from "../../support/takeup.js";

export const WITH_KEYFRAMES = { keyframes: { found: true } };
const FIRST_MS = Date.UTC(2026, 0, 1);

export function range(from, to) {
  return Array.from({ length: to - from }, (_, index) => from + index);
}

/** Collects what a socket reads. `ended` resolves to all of it once the socket has closed. */
export function collect(socket) {
  const parts = [];
  let bytes = 0;
  socket.on("data", (data) => {
    parts.push(data);
    bytes += data.length;
  });
  onTestFinished(() => void socket.destroy());
  return {
    socket,
    ended: new Promise((resolve) => socket.on("error", () => {}).on("close", () => resolve(Buffer.concat(parts)))),
    async has(wanted) {
      while (bytes < wanted) await once(socket, "data");
      return Buffer.concat(parts);
    },
  };
}

export function makeFifo(dir = tempDir()) {
  const path = join(dir, "fifo");
  execFileSync("mkfifo", [path]);
  return path;
}

export function readFifo(path) {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  return collect(new Socket({ fd, readable: true, writable: false }));
}

/** `keys` are written as in a recipe. Record N is `size` bytes long, comes N tenths of a second in, and every tenth is a keyframe. */
export async function serve(
  keys = {},
  { size = 100, info = {}, capacityBytes = undefined, waits = false, ...context } = {},
) {
  const dir = tempDir();
  const source = { type: "udp", port: 0, framing: "mpegts", samples: info.samples };
  if (info.samples) delete source.framing;
  const settingsFor = (written) =>
    planOne({ source, sink: { type: "serve", listen: "tcp://127.0.0.1:0", ...written }, dir }).sinks[0].settings;
  const settings = settingsFor(keys);
  const ring = testRing({ info, capacityBytes, waits });
  const opened = await openSink(settings, ring, context);
  const { sink, events } = opened;
  const { address } = sink.details();
  const target = settings.listen.path
    ? { path: settings.listen.path }
    : { host: "127.0.0.1", port: Number(new URL(address).port) };
  const all = (name) => events.filter(({ event }) => event === name);
  let produced = 0;

  return {
    ...opened,
    ring,
    dir,
    address,
    all,
    /** The nth such event, past or future. */
    event: (name, nth = 0) => until(() => all(name)[nth], name),
    update: (changed) => sink.update(settingsFor({ ...keys, ...changed })),
    clients: () => sink.command({ command: "clients" }),
    dial: (options = {}) => collect(connect({ ...target, ...options })),
    /** Connects and waits until the sink has taken the client. A `request` is sent first. */
    async join({ request = "", reads = true, ...options } = {}) {
      const nth = all("client.added").length;
      const client = this.dial(options);
      if (!reads) client.socket.pause();
      if (request) client.socket.write(request);
      await this.event("client.added", nth);
      return client;
    },
    produce(count, keyframeEvery = 10) {
      for (const number of range(produced, produced + count)) {
        const flags = number % keyframeEvery === 0 ? Flag.keyframe : 0;
        feed(ring, [numbered(number, size)], { ms: FIRST_MS + number * 100, flags });
      }
      produced += count;
    },
    /** Ends the stream and gives the numbers of the records that the client got. */
    async numbersOf(client) {
      await opened.finish();
      return numbersIn(await client.ended, size);
    },
  };
}

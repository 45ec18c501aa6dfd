// takeup and its peers, each recording one loopback port into a folder, behind one interface.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { closeSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { checked, libc } from "../../dist/src/system/linux/libc.js";
import { setReceiveBuffer } from "../../dist/src/system/linux/receiving-socket.js";
import { Core, startProgram, startTakeup } from "./harness.mjs";

export const SOCKET_BUFFER = 4 * 1024 * 1024;
const FILE_BYTES = 256 * 1024 * 1024;
const SENDER = fileURLToPath(new URL("sender.mjs", import.meta.url));
const BARE_LOOP = fileURLToPath(new URL("bare-loop.mjs", import.meta.url));

const syscall = libc("long syscall(long number, long a, long b, long c)");
const [PIDFD_OPEN, PIDFD_GETFD] = [434, 438];

/** Starts sender.mjs. `result` resolves to `{ sent, startedMs, seconds }`. */
export function startSender(options) {
  const command = [process.execPath, SENDER, JSON.stringify(options)];
  const child = startProgram(command, { core: Core.load, stdio: ["ignore", "pipe", "inherit"] });
  return Object.assign(child, { result: text(child.stdout).then((output) => output && JSON.parse(output)) });
}

/** The kernel's view of the socket on a loopback port, if there is one. */
export function socketOn(port) {
  const local = `0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  const lines = readFileSync("/proc/net/udp", "utf8").split("\n");
  const fields = lines.map((line) => line.trim().split(/\s+/)).find((columns) => columns[1] === local);
  return (
    fields && { inode: fields[9], queued: Number.parseInt(fields[4].split(":")[1], 16), drops: Number(fields[12]) }
  );
}

async function freePort() {
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  await once(socket, "listening");
  const { port } = socket.address();
  await new Promise((resolve) => socket.close(resolve));
  return port;
}

async function startPeer(commandFor) {
  const port = await freePort();
  const child = startProgram(commandFor(port), { core: Core.subject });
  for (let tries = 0; !socketOn(port); tries++) {
    if (tries > 2000) throw new Error(`${commandFor(port)[0]} does not listen`);
    await delay(5);
  }
  return { port, child };
}

/** multicat has no option for it, so its socket is borrowed and given the same buffer as the others. */
function enlargeSocketOf({ port, child: { pid } }, bytes) {
  const wanted = `socket:[${socketOn(port).inode}]`;
  const theirs = readdirSync(`/proc/${pid}/fd`).find((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`) === wanted);
  const handle = checked(syscall(PIDFD_OPEN, pid, 0, 0), "open multicat's process");
  const fd = checked(syscall(PIDFD_GETFD, handle, Number(theirs), 0), "borrow multicat's socket");
  setReceiveBuffer(fd, bytes, bytes);
  closeSync(fd);
  closeSync(handle);
}

/** Each resolves to `{ port, child }`. `source` and `rotate` are more settings for takeup. */
export const recorders = {
  async takeup(dir, _size, { source = {}, rotate = {}, socketBytes = SOCKET_BUFFER } = {}) {
    const recipe = {
      sources: { in: { type: "udp", address: "127.0.0.1", port: 0, socket_buffer: socketBytes, ...source } },
      sinks: { out: { type: "file", from: "in", dir, rotate: { size: FILE_BYTES, ...rotate } } },
    };
    const child = await startTakeup(recipe, { core: Core.subject });
    return { port: child.port("in"), child };
  },
  GStreamer: (dir, size, { socketBytes = SOCKET_BUFFER } = {}) =>
    startPeer((port) => [
      ...`gst-launch-1.0 -q -e udpsrc address=127.0.0.1 port=${port} buffer-size=${socketBytes}`.split(" "),
      ...`mtu=${size} retrieve-sender-address=false ! multifilesink sync=false next-file=max-size`.split(" "),
      `max-file-size=${FILE_BYTES}`,
      `location=${join(dir, "%05d.bin")}`,
    ]),
  async multicat(dir, size, { socketBytes = SOCKET_BUFFER } = {}) {
    const peer = await startPeer((port) => [
      "multicat",
      "-u",
      "-m",
      `${size}`,
      `@127.0.0.1:${port}`,
      join(dir, "all.ts"),
    ]);
    enlargeSocketOf(peer, socketBytes);
    return peer;
  },
};

/** No recorder, but the limit that the kernel sets for all of them. */
export function startBareLoop(dir, size, keeps = false) {
  const options = { size, dir, keeps, buffer: SOCKET_BUFFER };
  return startPeer((port) => [process.execPath, BARE_LOOP, JSON.stringify({ ...options, port })]);
}

export async function drained({ port }) {
  while (socketOn(port)?.queued > 0) await delay(5);
}

/** Lets a recorder empty its socket, then ends it. */
export async function finish(recorder) {
  await drained(recorder);
  await recorder.child.stop();
}

// A 10 Mbit/s UDP stream, served to many TCP clients.
import { once } from "node:events";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import {
  alternate,
  Core,
  needPrograms,
  percentile,
  row,
  smoke,
  startProgram,
  startTakeup,
  usageOf,
} from "../harness.mjs";

const VIEWERS = fileURLToPath(new URL("../viewers.mjs", import.meta.url));
const SECONDS = smoke ? 0.5 : 4;
/** A connection is made before the server has taken it as a client. */
const SETTLE_MS = 1000;

export async function run() {
  needPrograms("gst-launch-1.0");
  const results = await alternate({
    takeup: () => measure(takeupServer, 100),
    tcpserversink: () => measure(gstreamerServer, 100),
  });
  const figures = (key, ...names) =>
    Object.fromEntries(names.map((name) => [name, results[name].map((one) => one[key])]));
  const work = `100 clients of 10 Mbit/s for ${SECONDS} s`;
  row(work, "CPU seconds", figures("cpuSeconds", "takeup", "tcpserversink"), { atMost: 1 / 3 });
  row(`${work}: delay from sender to client, median`, "ms", figures("medianMs", "takeup", "tcpserversink"));
  row(`${work}: delay from sender to client, 99th percentile`, "ms", figures("delayMs", "takeup"), { atMost: 20 });
  row(`${work}: served exactly`, "clients", figures("exact", "takeup", "tcpserversink"), { atLeast: 1 });

  const crowd = await alternate({ takeup: async () => (await measure(takeupServer, 1000)).exact });
  row(`1,000 clients of 10 Mbit/s for ${SECONDS} s: served exactly`, "clients", crowd, { atLeast: 1000 });
}

async function measure(startServer, clients) {
  const { server, udpPort, tcpPort } = await startServer();
  const command = [process.execPath, VIEWERS, ...[udpPort, tcpPort, clients, SECONDS].map(String)];
  const viewers = startProgram(command, { core: Core.load, stdio: ["ignore", "ignore", "inherit", "ipc"] });
  const died = viewers.exited.then(() => []);
  const answer = async () => {
    const [message] = await Promise.race([once(viewers, "message"), died]);
    if (!message) throw new Error("the clients' process ended early");
    return message;
  };
  await answer();
  await delay(SETTLE_MS);
  const before = usageOf(server.pid);
  viewers.send("stream");
  const { exact, delaysMs } = await answer();
  const cpuSeconds = usageOf(server.pid).cpuSeconds - before.cpuSeconds;
  await viewers.stop("SIGTERM");
  await server.stop();
  return { cpuSeconds, exact, medianMs: percentile(delaysMs, 0.5), delayMs: percentile(delaysMs, 0.99) };
}

async function takeupServer() {
  const sources = { in: { type: "udp", address: "127.0.0.1", port: 0 } };
  const sinks = { live: { type: "serve", from: "in", listen: "tcp://127.0.0.1:0" } };
  const server = await startTakeup({ sources, sinks }, { core: Core.subject });
  return { server, udpPort: server.port("in"), tcpPort: server.port("live") };
}

async function gstreamerServer() {
  const pipeline =
    "udpsrc address=127.0.0.1 port=0 buffer-size=4194304 ! tcpserversink host=127.0.0.1 port=0 sync=false";
  const server = startProgram(["gst-launch-1.0", "-q", ...pipeline.split(" ")], { core: Core.subject });
  for (let tries = 0; tries < 300; tries++) {
    await delay(100);
    const [udpPort, tcpPort] = ["udp", "tcp"].map((protocol) => boundPort(server.pid, protocol));
    if (udpPort && tcpPort) return { server, udpPort, tcpPort };
  }
  throw new Error("gst-launch-1.0 did not open its ports");
}

/** The port of a process's socket, which gst-launch-1.0 does not print. */
function boundPort(pid, protocol) {
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) =>
    statSync(`/proc/${pid}/fd/${fd}`, { throwIfNoEntry: false }),
  );
  const inodes = links.filter((stats) => stats?.isSocket()).map(({ ino }) => String(ino));
  const rows = readFileSync(`/proc/net/${protocol}`, "utf8").split("\n");
  const own = rows.map((line) => line.trim().split(/\s+/)).find((fields) => inodes.includes(fields[9]));
  return own && Number.parseInt(own[1].split(":")[1], 16);
}

// 200 sources of 4 Mbit/s in one process, against 200 multicat processes.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Core, needPrograms, ROUNDS, row, scratchDir, smoke, startTakeup, usageOf } from "../harness.mjs";
import { checkRecords, dataFiles } from "../payload.mjs";
import { finish, recorders, SOCKET_BUFFER, startSender } from "../recorders.mjs";

const SOURCES = smoke ? 4 : 200;
const SECONDS = smoke ? 0.3 : 8;
const RATE = 4e6 / 8 / 1316;

async function measure(ports, children, dirs, stop) {
  const usage = (key) => children.reduce((sum, { pid }) => sum + usageOf(pid)[key], 0);
  const sender = startSender({ ports, size: 1316, seconds: SECONDS + 3, rate: RATE });
  await delay(2500);
  const [before, startMs] = [usage("cpuSeconds"), performance.now()];
  await delay(SECONDS * 1000);
  const cores = (usage("cpuSeconds") - before) / ((performance.now() - startMs) / 1000);
  const memory = usage("memoryMiB");
  const { sent } = await sender.result;
  await stop();
  const lost = dirs.reduce((sum, dir) => sum + sent - checkRecords(dataFiles(dir), 1316).records, 0);
  for (const dir of dirs) rmSync(dir, { recursive: true });
  return { cores, memory, lost };
}

async function takeup() {
  const names = Array.from({ length: SOURCES }, (_, number) => `channel-${number}`);
  const source = { type: "udp", address: "127.0.0.1", port: 0, socket_buffer: SOCKET_BUFFER, process: "all" };
  const recipe = {
    sources: Object.fromEntries(names.map((name) => [name, { ...source }])),
    sinks: Object.fromEntries(names.map((name) => [`${name}-files`, { type: "file", from: name, dir: name }])),
  };
  const run = await startTakeup(recipe, { core: Core.subject });
  const dirs = names.map((name) => join(run.dir, name));
  return measure(names.map(run.port), [run], dirs, run.stop);
}

async function multicat() {
  const dirs = Array.from({ length: SOURCES }, () => scratchDir());
  const peers = [];
  for (const dir of dirs) peers.push(await recorders.multicat(dir, 1316));
  const [ports, children] = [peers.map(({ port }) => port), peers.map(({ child }) => child)];
  return measure(ports, children, dirs, () => Promise.all(peers.map(finish)));
}

export async function run() {
  needPrograms("multicat");
  const [ours, theirs] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await takeup());
    theirs.push(await multicat());
  }
  const of = (results, key) => results.map((result) => result[key]);
  const work = `${SOURCES} sources of 4 Mbit/s`;
  row(`${work}: CPU`, "cores", { takeup: of(ours, "cores"), multicat: of(theirs, "cores") }, { atMost: 1 });
  row(`${work}: memory`, "MiB", { takeup: of(ours, "memory") }, { atMost: 1024 });
  row(
    `${work}: lost in all rounds`,
    "datagrams",
    { takeup: [of(ours, "lost").reduce((a, b) => a + b)] },
    { atMost: 0 },
  );
}

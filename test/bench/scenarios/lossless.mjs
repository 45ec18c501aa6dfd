// The highest rate of 1316-byte datagrams with no loss for ten seconds, on tmpfs and on the real disk.
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { needPrograms, row, scratchDir, smoke, warmMemory } from "../harness.mjs";
import { checkRecords, dataFiles } from "../payload.mjs";
import { finish, recorders, SOCKET_BUFFER, socketOn, startSender } from "../recorders.mjs";

const SECONDS = smoke ? 0.3 : 10;
const [LOWEST, HIGHEST] = [25_000, 800_000];
/** Each halves the range, which ends about a tenth wide. */
const STEPS = smoke ? 1 : 5;
/** The usual one of these benchmarks, and takeup's default. */
const SOCKET_BUFFERS = [SOCKET_BUFFER, 32 * 2 ** 20];

async function keepsUp(name, rate, { disk, socketBytes }) {
  const dir = scratchDir({ disk });
  const recorder = await recorders[name](dir, 1316, { socketBytes });
  warmMemory(Math.min(rate * 1316 * SECONDS, 2 ** 31));
  const sender = startSender({ ports: [recorder.port], size: 1316, seconds: SECONDS, rate });
  const hasLost = () =>
    socketOn(recorder.port).drops > 0 || recorder.child.events?.some(({ event }) => event === "gap");
  const watch = setInterval(() => hasLost() && sender.kill(), 200);
  const result = await sender.result;
  clearInterval(watch);
  await finish(recorder);
  const offeredInFull = result && result.sent / result.seconds > rate * 0.99;
  const kept = offeredInFull && checkRecords(dataFiles(dir), 1316).records === result.sent;
  rmSync(dir, { recursive: true });
  if (disk) spawnSync("sync", ["--file-system", "/var/tmp"]);
  return kept;
}

/** Thousands of datagrams a second that plain sequential writes and one sync would come to. */
function diskLimit() {
  const [file, mebibytes, startMs] = [join(scratchDir({ disk: true }), "zeros"), smoke ? 16 : 3072, performance.now()];
  spawnSync("dd", ["if=/dev/zero", `of=${file}`, "bs=1M", `count=${mebibytes}`, "conv=fsync"]);
  const elapsedMs = performance.now() - startMs;
  rmSync(file);
  return (mebibytes * 2 ** 20) / 1316 / elapsedMs;
}

export async function run() {
  needPrograms("gst-launch-1.0", "multicat");
  for (const setup of SOCKET_BUFFERS.flatMap((socketBytes) => [false, true].map((disk) => ({ disk, socketBytes })))) {
    const ranges = Object.keys(recorders).map((name) => ({ name, kept: 0, low: LOWEST, high: HIGHEST }));
    for (let step = 0; step < STEPS; step++) {
      for (const range of ranges) {
        const rate = Math.round(Math.sqrt(range.low * range.high));
        Object.assign(range, (await keepsUp(range.name, rate, setup)) ? { kept: rate, low: rate } : { high: rate });
      }
    }
    const results = Object.fromEntries(ranges.map(({ name, kept }) => [name, [kept / 1000]]));
    const place = `${setup.disk ? "the disk" : "tmpfs"}, ${setup.socketBytes / 2 ** 20} MiB of socket buffer`;
    row(`Highest rate with no loss, on ${place}`, "k/s", results, { atLeast: 3 });
  }
  row("The disk's own limit, by dd with one sync", "k/s", { dd: [diskLimit()] });
}

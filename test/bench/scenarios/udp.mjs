// UDP to files on tmpfs: the rate kept under overload, and the processor time at a rate that all can keep.
import { spawnSync } from "node:child_process";
import { closeSync, openSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import {
  alternate,
  CLI,
  cleanUp,
  median,
  needPrograms,
  row,
  scratchDir,
  smoke,
  usageOf,
  warmMemory,
} from "../harness.mjs";
import { checkRecords, dataFiles, RTP_BYTES } from "../payload.mjs";
import { drained, finish, recorders, startBareLoop, startSender } from "../recorders.mjs";

const SECONDS = smoke ? 0.3 : 2.5;
/** A recorder runs for months, so V8's compiling in its first seconds is left out. */
const WARM_UP_SECONDS = smoke ? 0.3 : 13;
/** More than anyone writes here. */
const BYTES_PER_SECOND = 1.2e9;
const starters = { ...recorders, bare: startBareLoop };
const offered = [];

/** Thousands of datagrams a second, up to the last write: what is still in a buffer has not been kept yet. */
async function keptRate(name, size, keys = undefined) {
  const dir = scratchDir();
  const recorder = await starters[name](dir, size, keys);
  const flood = (seconds, first) => startSender({ ports: [recorder.port], size, seconds, first }).result;
  // The warm-up's sealed files are counted and deleted as they come, so that it writes to memory that is in use.
  let deletedRecords = 0;
  const deleting = setInterval(() => {
    for (const file of name === "takeup" ? dataFiles(dir).filter((one) => !one.endsWith(".part")) : []) {
      deletedRecords += statSync(file).size / size;
      rmSync(file);
    }
  }, 500);
  const warmUp = flood(name === "takeup" ? WARM_UP_SECONDS : WARM_UP_SECONDS / 30, 0);
  const { sent: first } = await warmUp.finally(() => clearInterval(deleting));
  await drained(recorder);
  const { sent, startedMs, seconds } = await flood(SECONDS, first);
  await finish(recorder);
  // multicat trims each datagram to whole transport packets.
  const storedSize = name === "multicat" ? size - (size % 188) : size;
  const { records, fromFirst, finishedMs } = checkRecords(dataFiles(dir), storedSize, first);
  rmSync(dir, { recursive: true });
  if (name === "takeup" && !keys) {
    const [{ sources, sinks }] = recorder.child.events.filter(({ event }) => event === "summary");
    const lost = [...sources, ...sinks]
      .flatMap((one) => Object.values(one.lost))
      .reduce((sum, loss) => sum + loss.records, 0);
    if (deletedRecords + records + lost !== first + sent)
      throw new Error(`sent ${first + sent}, but ${deletedRecords + records} were recorded and ${lost} reported lost`);
    offered.push(sent / seconds / 1000);
  }
  return fromFirst / (finishedMs - startedMs);
}

/** Microseconds of all the recorder's processes for each datagram. */
async function cpuPerDatagram(name, keys = undefined) {
  const [dir, rate, rtp] = [scratchDir(), 100_000, keys !== undefined];
  const recorder = await recorders[name](dir, 1316, keys);
  const warmUpSeconds = name === "takeup" ? WARM_UP_SECONDS : WARM_UP_SECONDS / 13;
  const size = 1316 + (rtp ? RTP_BYTES : 0);
  const sender = startSender({ ports: [recorder.port], size, seconds: warmUpSeconds + SECONDS + 1, rate, rtp });
  await delay(warmUpSeconds * 1000);
  const [before, startMs] = [usageOf(recorder.child.pid), performance.now()];
  await delay(SECONDS * 1000);
  const microseconds = (usageOf(recorder.child.pid).cpuSeconds - before.cpuSeconds) * 1e6;
  const datagrams = ((performance.now() - startMs) / 1000) * rate;
  const { sent } = await sender.result;
  await finish(recorder);
  let files = dataFiles(dir);
  if (rtp) {
    if (files.length < 2) throw new Error("no keyframe cut was made");
    files = [join(dir, "joined")];
    const joined = openSync(files[0], "w");
    const { status, stderr } = spawnSync(process.execPath, [CLI, "cat", dir], { stdio: ["ignore", joined, "pipe"] });
    closeSync(joined);
    if (status !== 0) throw new Error(`takeup cat ended with status ${status}: ${stderr}`);
  }
  const { records } = checkRecords(files, 1316);
  rmSync(dir, { recursive: true });
  return (microseconds / datagrams) * (sent / records);
}

const each = (measure) => Object.fromEntries(Object.keys(recorders).map((name) => [name, () => measure(name)]));

/** The pool cools with use. takeup's long warm-up writes most, so it alone would be timed on cold memory. */
function renewWarmMemory() {
  cleanUp();
  warmMemory(5 * SECONDS * BYTES_PER_SECOND);
}

export async function run() {
  needPrograms("gst-launch-1.0", "multicat");
  for (const [size, atLeast] of [
    [1316, 4],
    [188, 4],
    [8192, 1.5],
  ]) {
    renewWarmMemory();
    const more = {
      gro: () => keptRate("takeup", size, { source: { gro: true } }),
      keeping: () => keptRate("bare", size, true),
    };
    const contenders = { ...each((name) => keptRate(name, size)), bare: () => keptRate("bare", size) };
    const { takeup, bare, keeping, gro, ...peers } = await alternate({ ...contenders, ...(size === 1316 && more) });
    const work = `Kept under overload, ${size} bytes (${Math.round(median(offered.splice(0)))} offered)`;
    row(work, "k/s", { takeup, ...peers }, { atLeast });
    row("The limit: a bare loop of recvmmsg and write", "k/s", { bare, ...peers });
    if (keeping) row("That loop with one copy, the times and CRC-32", "k/s", { keeping, ...peers });
    if (gro) row("takeup with gro, which loopback flatters", "k/s", { takeup: gro, ...peers });
  }
  renewWarmMemory();
  const keys = { source: { rtp: true, framing: "mpegts" }, rotate: { size: "64MiB", at: "keyframe" } };
  const { cuts, ...plain } = await alternate({ ...each(cpuPerDatagram), cuts: () => cpuPerDatagram("takeup", keys) });
  row("CPU per datagram at 100,000 a second", "µs", plain, { atMost: 1 / 3 });
  row(
    "The same with rtp and keyframe cuts, against the peers' plain figure",
    "µs",
    { ...plain, takeup: cuts },
    { atMost: 0.5 },
  );
}

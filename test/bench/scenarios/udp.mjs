// UDP to files on tmpfs: the rate kept under overload, and the processor time at a rate that all can keep.
import { spawnSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { alternate, CLI, median, needPrograms, row, scratchDir, smoke, usageOf } from "../harness.mjs";
import { checkRecords, dataFiles, RTP_BYTES } from "../payload.mjs";
import { finish, recorders, startSender } from "../recorders.mjs";

const SECONDS = smoke ? 0.3 : 4;
const offered = [];

/** Thousands of datagrams a second, up to the last write: what is still in a buffer has not been kept yet. */
async function keptRate(name, size, keys = undefined) {
  const dir = scratchDir();
  const recorder = await recorders[name](dir, size, keys);
  const { sent, startedMs, seconds } = await startSender({ ports: [recorder.port], size, seconds: SECONDS }).result;
  await finish(recorder);
  // multicat trims each datagram to whole transport packets.
  const { records, finishedMs } = checkRecords(dataFiles(dir), name === "multicat" ? size - (size % 188) : size);
  rmSync(dir, { recursive: true });
  if (name === "takeup" && !keys) {
    const [{ sources, sinks }] = recorder.child.events.filter(({ event }) => event === "summary");
    const lost = [...sources, ...sinks]
      .flatMap((one) => Object.values(one.lost))
      .reduce((sum, loss) => sum + loss.records, 0);
    if (records + lost !== sent)
      throw new Error(`sent ${sent}, but ${records} were recorded and ${lost} reported lost`);
    offered.push(sent / seconds / 1000);
  }
  return records / (finishedMs - startedMs);
}

/** Microseconds of all the recorder's processes for each datagram, after a second to warm up. */
async function cpuPerDatagram(name, keys = undefined) {
  const [dir, rate, rtp] = [scratchDir(), 100_000, keys !== undefined];
  const recorder = await recorders[name](dir, 1316, keys);
  const sender = startSender({
    ports: [recorder.port],
    size: 1316 + (rtp ? RTP_BYTES : 0),
    seconds: SECONDS + 2,
    rate,
    rtp,
  });
  await delay(1500);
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
    writeFileSync(files[0], spawnSync(process.execPath, [CLI, "cat", dir], { maxBuffer: 2 ** 31 }).stdout);
  }
  const { records } = checkRecords(files, 1316);
  rmSync(dir, { recursive: true });
  return (microseconds / datagrams) * (sent / records);
}

const each = (measure) => Object.fromEntries(Object.keys(recorders).map((name) => [name, () => measure(name)]));

export async function run() {
  needPrograms("gst-launch-1.0", "multicat");
  // Memory that a virtual machine touches for the first time is slow, and would count against whoever came first.
  await keptRate("takeup", 8192, {});
  for (const [size, atLeast] of [
    [1316, 4],
    [188, 4],
    [8192, 1.5],
  ]) {
    const gro = size === 1316 ? { gro: () => keptRate("takeup", size, { source: { gro: true } }) } : {};
    const { gro: withGro, ...results } = await alternate({ ...each((name) => keptRate(name, size)), ...gro });
    row(`Kept under overload, ${size} bytes (${Math.round(median(offered.splice(0)))} offered)`, "k/s", results, {
      atLeast,
    });
    if (withGro) row("The same with gro, which loopback flatters", "k/s", { ...results, takeup: withGro });
  }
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

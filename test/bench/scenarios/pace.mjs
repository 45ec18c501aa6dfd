// Replaying 5,000 datagrams a second: how far from its schedule does each reach the receiver's kernel?
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { readRecording } from "../../../dist/src/sources/recording/read-recording.js";
import {
  alternate,
  CLI,
  Core,
  median,
  needPrograms,
  percentile,
  row,
  scratchDir,
  smoke,
  startProgram,
  startTakeup,
} from "../harness.mjs";

const STEP_MICROS = 200;
/** One pause of a shared host decides a round. */
const ROUNDS = smoke ? 1 : 5;
const COUNT = smoke ? 2500 : 50_000;
const DATAGRAM = Buffer.alloc(1316, Buffer.from([0x47, 0x1f, 0xff, 0x10, ...Array(184).fill(0xff)]));
const FIRST_SECOND = 1_700_000_000;

export async function run() {
  needPrograms("multicat");
  const dir = scratchDir();
  const [recording, stream] = [await makeRecording(dir), makeMulticatFiles(dir)];
  const at = (results, share) =>
    Object.fromEntries(
      Object.entries(results).map(([name, runs]) => [name, runs.map((one) => percentile(one, share))]),
    );
  // takeup takes a real-time priority where it may, unless it is niced. multicat takes it when told to.
  const mayBeRealTime = spawnSync("chrt", ["--fifo", "1", "true"]).status === 0;
  const ways = [["with no real-time priority", ["nice", "-n", "1"], []]];
  if (mayBeRealTime) ways.unshift(["with the lowest real-time priority", [], ["-i", "1"]]);
  for (const [way, prefix, flags] of ways) {
    const contenders = {
      takeup: () => measure((to) => [...prefix, process.execPath, CLI, "replay", recording, `udp://${to}`]),
      multicat: () => measure((to) => [...prefix, "multicat", ...flags, "-U", stream, to]),
    };
    const results = await alternate(contenders, ROUNDS);
    row(`timing error at 5,000 datagrams a second ${way}, median`, "µs", at(results, 0.5));
    row("the same, 99th percentile", "µs", at(results, 0.99), { atMost: 2 });
  }
}

/** Each datagram's distance from an even schedule, in microseconds. When the schedule began is left out. */
async function measure(commandFor) {
  const sources = { in: { type: "udp", address: "127.0.0.1", port: 0 } };
  const sinks = { out: { type: "file", from: "in", dir: "out" } };
  const receiver = await startTakeup({ sources, sinks }, { core: Core.load });
  await startProgram(commandFor(`127.0.0.1:${receiver.port("in")}`)).exited;
  await receiver.stop();
  const lateness = [];
  let firstSecond;
  for await (const item of readRecording(join(receiver.dir, "out"))) {
    for (let run = 0; item.kind === "records" && run < item.runs; run++) {
      firstSecond ??= item.secondsAt(run);
      lateness.push(
        (item.secondsAt(run) - firstSecond) * 1e6 + item.nanosAt(run) / 1000 - lateness.length * STEP_MICROS,
      );
    }
  }
  if (lateness.length !== COUNT) throw new Error(`${lateness.length} of ${COUNT} datagrams arrived`);
  const usual = median(lateness);
  return lateness.map((micros) => Math.abs(micros - usual));
}

/** By way of a packet capture, whose times can be exact. */
async function makeRecording(dir) {
  const fileHeader = Buffer.from(Uint32Array.of(0xa1b2c3d4, 0x00040002, 0, 0, 65_535, 101).buffer);
  const ipAndUdp = Buffer.from("4500054000000000401100007f0000017f000001138c138c052c0000", "hex");
  const bytes = ipAndUdp.length + DATAGRAM.length;
  const packets = Array.from({ length: COUNT }, (_, number) => {
    const micros = number * STEP_MICROS;
    const header = Uint32Array.of(FIRST_SECOND + Math.floor(micros / 1e6), micros % 1e6, bytes, bytes);
    return [Buffer.from(header.buffer), ipAndUdp, DATAGRAM];
  });
  writeFileSync(join(dir, "even.pcap"), Buffer.concat([fileHeader, ...packets.flat()]));
  const sources = { in: { type: "file", path: "even.pcap" } };
  await (await startTakeup({ sources, sinks: { out: { type: "file", from: "in", dir: "even" } } }, { dir })).exited;
  return join(dir, "even");
}

/** multicat keeps the time of each datagram in a second file, as a big-endian count of 27 MHz ticks. */
function makeMulticatFiles(dir) {
  const ticks = Buffer.alloc(COUNT * 8);
  for (let number = 0; number < COUNT; number++)
    ticks.writeBigUInt64BE(BigInt((1e6 + number * STEP_MICROS) * 27), number * 8);
  writeFileSync(join(dir, "even.aux"), ticks);
  writeFileSync(join(dir, "even.ts"), Buffer.alloc(COUNT * DATAGRAM.length, DATAGRAM));
  return join(dir, "even.ts");
}

import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { cutInto, damaged, damages, openIntake, pieceSizes } from "../../support/intake.js";
import { needSample } from "../../support/needs.js";

/** Packet size, packets, and the packets at which keyframes start. */
const SAMPLES = [
  ["mpegts/sample_h264.ts", 188, 260, [3, 102, 181]],
  ["mpegts/sample_h265.ts", 188, 130, [3]],
  ["mpegts/sample_h262_mpeg_audio.ts", 188, 290, [3]],
  ["mpegts/sample_ac3.ts", 188, 104, []],
  ["mpegts/h264-no-rai.ts", 188, 997, [3, 114, 241, 370, 503, 596, 674, 777, 873]],
  ["mpegts/h264-no-idr.ts", 188, 5320, [3010]],
  ["mpegts/isdb-204.ts", 204, 329, []],
  ["rtp/ts-rtp-vlan.expected.ts", 188, 112, []],
  ["pcapng/ts-udp-v4v6.7777.expected.ts", 188, 84, []],
  ["pcapng/ts-udp-v4v6.8888.expected.ts", 188, 70, []],
];

function withoutRandomAccessFlags(stream, size) {
  const data = Buffer.from(stream);
  for (let at = 0; at < data.length; at += size) if (data[at + 3] & 0x20 && data[at + 4] > 0) data[at + 5] &= ~0x40;
  return data;
}

test.for(SAMPLES)("%s has its known packets and keyframes", async ([name, size, packets, keyframes], context) => {
  const stream = readFileSync(needSample(context, name));
  for (const data of [stream, withoutRandomAccessFlags(stream, size)]) {
    for (const [type, pieceBytes] of [
      ["file", 1 << 20],
      ["udp", 7 * size],
      ["udp", 1472],
      ["udp", size],
    ]) {
      const run = (await openIntake({ type, framing: "mpegts" })).feed(cutInto(data, [pieceBytes])).end();
      expect(run.flagged(Flag.keyframe)).toEqual(keyframes);
      expect(run.lengths()).toEqual(Array(packets).fill(size));
      expect(run.payload().equals(data)).toBe(true);
      expect(run.counters.sync_losses).toBeUndefined();
    }
  }
});

test.for([192, 204])("keyframes and the header are found in %i-byte packets", async (size, context) => {
  const padding = Buffer.alloc(size - 188, 1);
  const packets = cutInto(readFileSync(needSample(context, "mpegts/h264-no-rai.ts")), [188]).map((packet) =>
    Buffer.concat(size === 192 ? [padding, packet] : [packet, padding]),
  );
  const run = await (await openIntake({ framing: "mpegts" })).feedResuming(cutInto(Buffer.concat(packets), [5000]));
  expect(run.flagged(Flag.keyframe)).toEqual(SAMPLES[4][3]);
  expect(run.lengths()).toEqual(Array(997).fill(size));
  expect(Buffer.from(run.ring.info.header, "base64")).toEqual(Buffer.concat(packets.slice(1, 3)));
});

test("a stream that arrives a byte at a time gives the same", async (context) => {
  const data = withoutRandomAccessFlags(readFileSync(needSample(context, "mpegts/sample_h265.ts")), 188);
  const run = (await openIntake({ framing: "mpegts" })).feed(cutInto(data.subarray(0, 20 * 188), [1])).end();
  expect([run.flagged(Flag.keyframe), run.lengths().length, run.counters]).toEqual([[3], 20, {}]);
});

test("an intake can be replaced after any piece", async (context) => {
  const data = withoutRandomAccessFlags(readFileSync(needSample(context, "mpegts/sample_h264.ts")), 188);
  const property = fc.asyncProperty(pieceSizes(150, 3000), async (sizes) => {
    const options = { type: "file", framing: "mpegts" };
    const resumed = await (await openIntake(options)).feedResuming(cutInto(data, sizes));
    const steady = (await openIntake(options)).feed(cutInto(data, sizes)).end();
    const summary = (run) => run.runs().map(({ count, ms, flags }) => [count, ms, flags]);
    expect(summary(resumed)).toEqual(summary(steady));
    expect(resumed.flagged(Flag.keyframe)).toEqual([3, 102, 181]);
  });
  await fc.assert(property, { seed: 6, numRuns: 10 });
});

test("damage loses no byte, and gives the same records however the stream is cut", async (context) => {
  const whole = readFileSync(needSample(context, "mpegts/sample_h264.ts")).subarray(0, 30 * 188);
  const property = fc.asyncProperty(damages, pieceSizes(50, 2000), async (damage, sizes) => {
    const data = damaged(whole, damage);
    const options = { type: "file", framing: "mpegts" };
    const atOnce = (await openIntake(options)).feed([data]).end();
    const inPieces = await (await openIntake(options)).feedResuming(cutInto(data, sizes));
    expect(inPieces.payload().equals(data)).toBe(true);
    expect(inPieces.lengths()).toEqual(atOnce.lengths());
    const times = inPieces.runs().map(({ ms }) => ms);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
  });
  await fc.assert(property, { seed: 7, numRuns: 100 });
});

test("a file's times span what its PCR does", async (context) => {
  const data = readFileSync(needSample(context, "mpegts/sample_h264.ts"));
  const runs = (await openIntake({ type: "file", framing: "mpegts" })).feed([data]).end().runs();
  // 30 frames at 30 a second, and none of the last three has a PCR after it.
  expect(runs.at(-1).ms - runs[0].ms).toBeGreaterThanOrEqual(900);
  expect(runs.at(-1).ms - runs[0].ms).toBeLessThanOrEqual(1000);
  expect(Math.max(...runs.map(({ count }) => count))).toBe(7);
  expect(runs[0].info.clock).toBe("stored");
});

import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  frameNumber,
  frameSecond,
  samplesPerFrame,
  statedSampleRate,
  threadOf,
} from "../../../src/formats/vdif/header.js";
import { cutInto, damaged, damages, openIntake, pieceSizes } from "../../support/intake.js";
import { needSample } from "../../support/needs.js";
import { vdifFrame } from "../../support/packets.js";

const EPOCH_MS = Date.UTC(2020, 0, 1);
const file = (keys = {}) => openIntake({ type: "file", framing: "vdif", ...keys });
/** Four frames a second. */
const RATE = { samples: { type: "ru8", rate: 256 } };
const numbered = (numbers, fields = {}) => numbers.map((n) => vdifFrame({ second: n >> 2, frame: n % 4, ...fields }));
const sinceEpoch = (run) => run.runs().map(({ ms }) => ms - EPOCH_MS);

test("the EVN sample has 8 threads of two frames at 32 MHz", async (context) => {
  const data = readFileSync(needSample(context, "vdif/sample.vdif"));
  const run = await (await file()).feedResuming(cutInto(data, [3000]));
  const frames = run.runs();
  expect(run.lengths()).toEqual(Array(16).fill(5032));
  expect(frames.slice(0, 8).map((frame) => threadOf(frame.data, 0))).toEqual([1, 3, 5, 7, 0, 2, 4, 6]);
  expect([statedSampleRate(data, 0), samplesPerFrame(data, 0)]).toEqual([32e6, 20_000]);
  const start = Date.UTC(2014, 0, 1) + 14_363_767_000;
  expect(frames.map(({ ms }) => ms - start)).toEqual([...Array(8).fill(0), ...Array(8).fill(0.625)]);
  expect([run.gaps(), run.counters]).toEqual([[], {}]);
});

test("the MWA sample gets the times within its second from the recipe's rate", async (context) => {
  const data = readFileSync(needSample(context, "vdif/sample_mwa.vdif"));
  const run = (await file({ samples: { type: "ci8", rate: 1.28e6, channels: 2 } })).feed([data]).end();
  const numbers = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
  expect(run.lengths()).toEqual(Array(10).fill(544));
  expect(samplesPerFrame(data, 0)).toBe(128);
  expect(run.runs().map((frame) => frameNumber(frame.data, 0))).toEqual(numbers);
  expect(run.runs().map(({ ms }) => Math.round((ms - Date.parse("2015-10-03T20:49:45Z")) * 10))).toEqual(numbers);
});

test("leap seconds since the epoch are taken off", () => {
  const second = (Date.UTC(2020, 0, 1) - Date.UTC(2000, 0, 1)) / 1000 + 5;
  expect(frameSecond(vdifFrame({ epoch: 0, second }), 0) * 1000).toBe(EPOCH_MS);
});

test("the frame rate is learned at the end of a second, also for legacy frames", async () => {
  const run = (await file()).feed(numbered([2, 3, 4, 5, 6, 9], { legacy: true }));
  expect(sinceEpoch(run)).toEqual([0, 0, 1000, 1250, 1500, 2250]);
  expect(run.gaps()).toMatchObject([{ reason: "missing-frames", records: 2, bytes: 192 }]);
});

test("each thread has its own gaps, whatever its shape and clock", async () => {
  const threads = [0, 1, 2, 3, 4, 5].flatMap((n) => [
    ...numbered([n]),
    ...numbered(n === 3 || n === 4 ? [] : [n + 4000], { thread: 1 }),
  ]);
  const run = await (await file(RATE)).feedResuming(threads);
  expect(run.gaps().map(({ records }) => records)).toEqual([2]);
  expect(sinceEpoch(run)).toEqual([0, 0, 250, 250, 500, 500, 750, 1000, 1250, 1250]);
  run.feed([...numbered([6]), ...numbered([6], { thread: 2, bytes: 160 }), ...numbered([7])]);
  expect(run.lengths().slice(-3)).toEqual([96, 160, 96]);
});

test("late and invalid frames are kept and counted, and make no gap", async () => {
  const invalid = vdifFrame({ second: 999, invalid: true });
  const run = (await file(RATE)).feed([...numbered([0, 1, 1]), invalid, ...numbered([3])]);
  expect([run.gaps(), run.counters]).toEqual([[], { late_frames: 1, invalid_frames: 1 }]);
  expect(sinceEpoch(run)).toEqual([0, 250, 250, 250, 750]);
});

test("times keep rising when the frames go back", async () => {
  const run = (await file(RATE)).feed(numbered([40, 41, 0, 1]));
  expect(sinceEpoch(run)).toEqual([10_000, 10_250, 10_500, 10_750]);
  expect(run.gaps()).toMatchObject([{ records: null }]);
});

test("frames that the kernel or the sequence numbers account for are not counted again", async () => {
  const run = await openIntake({ type: "udp", framing: "vdif", sequence: { offset: 0, size: 8 }, skip_bytes: 8 });
  const send = (...numbers) =>
    run.feed(
      numbers.map((n) =>
        Buffer.concat([Buffer.of(0, 0, 0, 0, 0, 0, 0, n), vdifFrame({ frame: n >> 1, thread: n % 2 })]),
      ),
    );
  send(0, 1).intake.gap({ reason: "kernel", records: 2, bytes: null, start: null, end: null });
  send(5, 6, 7);
  expect(run.gaps().map(({ reason, records }) => [reason, records])).toEqual([
    ["kernel", 2],
    ["sequence", 1],
  ]);
});

test("a stray datagram that looks like the start of a long frame swallows no others", async () => {
  const stray = vdifFrame({ bytes: 80_000 }).subarray(0, 50);
  const run = (await openIntake({ type: "udp", framing: "vdif" })).feed([stray, ...numbered([0, 1])]);
  expect([run.lengths(), run.runs().map(({ flags }) => flags)]).toEqual([
    [50, 96, 96],
    [0, 0, 0],
  ]);
});

test.each([
  [Buffer.alloc(64), 0],
  [Buffer.from("This is a text, and no VDIF."), 60_883_720],
])("an absurd first header is refused with its place", async (data, length) => {
  const run = await file();
  expect(() => run.feed([data])).toThrow(new RegExp(`^at byte 0 .*frame length of ${length} bytes`));
});

test("bytes between frames are a record of their own, and a truncated frame is reported", async () => {
  const [first, second, third] = numbered([0, 1, 2]);
  const run = (await file()).feed(
    cutInto(Buffer.concat([first, Buffer.alloc(50, 9), second, third.subarray(0, 40)]), [1]),
  );
  expect(run.end().lengths()).toEqual([96, 50, 96, 40]);
  expect(run.counters).toEqual({ sync_losses: 1, partial_records: 1 });
});

test("damage loses no byte, and gives the same records however the stream is cut", async () => {
  const [first, ...rest] = numbered(Array.from({ length: 30 }, (_, n) => n));
  const property = fc.asyncProperty(damages, pieceSizes(10, 400), async (damage, sizes) => {
    const data = Buffer.concat([first, damaged(Buffer.concat(rest), damage)]);
    const atOnce = (await file()).feed([data]).end();
    const inPieces = await (await file()).feedResuming(cutInto(data, sizes));
    expect(inPieces.payload().equals(data)).toBe(true);
    expect([inPieces.lengths(), inPieces.gaps()]).toEqual([atOnce.lengths(), atOnce.gaps()]);
    expect(sinceEpoch(inPieces)).toEqual(sinceEpoch(atOnce).toSorted((a, b) => a - b));
  });
  await fc.assert(property, { seed: 9, numRuns: 100 });
});

import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { cutInto, openIntake, START_SECONDS } from "../../support/intake.js";
import { transportStream, VIDEO_PID } from "../../support/packets.js";

const [MPEG2, H264, HEVC, AAC] = [0x02, 0x1b, 0x24, 0x0f];
const [SPS, IDR, I_SLICE, P_SLICE] = [
  [0x67, 1],
  [0x65, 0x88],
  [0x41, 0x88],
  [0x41, 0x9a],
];
const longSei = (bytes) => [6, 5, ...Array(Math.floor(bytes / 255)).fill(255), bytes % 255, ...Array(bytes).fill(6)];
const live = (options = undefined) => openIntake({ type: "udp", framing: "mpegts" }, options);

test.each([
  ["an IDR slice", H264, [IDR], true],
  ["an SPS and an I slice", H264, [SPS, I_SLICE], true],
  ["an SPS and an I slice of type 2", H264, [SPS, [0x41, 0xb0]], true],
  ["a recovery point after another message", H264, [[6, 1, 3, 0, 0, 3, 1, 6, 1, 0xc4, 0x80], P_SLICE], true],
  ["a recovery point after a long message", H264, [[...longSei(600), 6, 1, 0xc4, 0x80], P_SLICE], true],
  ["an I slice alone", H264, [I_SLICE], false],
  ["an SPS and a P slice", H264, [SPS, P_SLICE], false],
  ["a message full of sixes", H264, [[...longSei(600), 0x80], P_SLICE], false],
  [
    "a CRA picture",
    HEVC,
    [
      [32 << 1, 1],
      [21 << 1, 1],
    ],
    true,
  ],
  [
    "a trailing picture",
    HEVC,
    [
      [33 << 1, 1],
      [1 << 1, 1],
    ],
    false,
  ],
  [
    "a sequence header and an I picture",
    MPEG2,
    [
      [0xb3, 9],
      [0, 0, 0x0f],
    ],
    true,
  ],
  [
    "a sequence header and a P picture",
    MPEG2,
    [
      [0xb3, 9],
      [0, 0, 0x17],
    ],
    false,
  ],
  ["an I picture alone", MPEG2, [[0, 0, 0x0f]], false],
])("%s, cut at any byte", async (_name, type, units, isKeyframe) => {
  const ts = transportStream();
  const run = (await live()).feed(ts.tables([type]));
  const starts = [];
  for (let firstBytes = 1; firstBytes < 45; firstBytes++) {
    starts.push(run.lengths().length);
    run.feed(ts.picture(units, { firstBytes }));
  }
  expect(run.flagged(Flag.keyframe)).toEqual(isKeyframe ? starts : []);
});

test("a datagram is one run, cut only where a keyframe starts", async () => {
  const ts = transportStream();
  const datagram = (...units) => Buffer.concat(units.flatMap((unit) => ts.picture([unit])));
  const run = (await live()).feed([
    Buffer.concat(ts.tables()),
    datagram(P_SLICE, P_SLICE),
    datagram(P_SLICE, IDR, P_SLICE),
  ]);
  const runs = run.runs().map(({ count, flags }) => [count, flags]);
  expect(runs).toEqual([
    [2, 0],
    [2, 0],
    [1, 0],
    [2, Flag.keyframe | Flag.sameDatagram],
  ]);
});

test("readers wait at a possible keyframe until it is known, but not for ever", async () => {
  const ts = transportStream();
  const run = (await live()).feed(ts.tables());
  const [first, second] = ts.picture([longSei(200), IDR]);
  expect(run.feed([first]).lengths()).toHaveLength(2);
  expect(run.feed([second]).flagged(Flag.keyframe)).toEqual([2]);
  run.feed([ts.picture([longSei(200), IDR])[0], Buffer.concat(Array(2048).fill(ts.packet(0x1fff)))]);
  expect(run.lengths()).toHaveLength(4);
  expect(run.feed([ts.packet(0x1fff)]).lengths()).toHaveLength(2054);
  expect(run.flagged(Flag.keyframe)).toEqual([2]);
});

test("video is parsed only while a sink needs keyframes", async () => {
  const ts = transportStream();
  const run = (await live({ keyframes: false })).feed([...ts.tables(), ...ts.picture([IDR])]);
  run.context.needs.keyframes = true;
  expect(run.feed(ts.picture([IDR])).ring.info.keyframes).toEqual({ found: true });
  run.context.needs.keyframes = false;
  expect(run.feed(ts.picture([IDR])).ring.info.keyframes.found).toBe(false);
  expect(run.flagged(Flag.keyframe)).toEqual([3]);
});

test("the header is described when the tables change, not when they repeat or are damaged", async () => {
  const ts = transportStream();
  const tables = (version) => ts.tables([H264], { version, descriptorBytes: 400 });
  const first = tables(0);
  const run = (await live()).feed(first);
  expect(Buffer.from(run.ring.info.header, "base64")).toEqual(Buffer.concat(first));
  const describe = vi.spyOn(run.ring.writer, "describe");
  const broken = tables(0);
  broken[2][100] ^= 1;
  run.feed([...broken, ...tables(0)]);
  expect(describe).not.toHaveBeenCalled();
  const changed = tables(1);
  expect(Buffer.from(run.feed(changed).ring.info.header, "base64")).toEqual(Buffer.concat(changed));
});

test("of several programs, the first with a clear keyframe is followed", async () => {
  const ts = transportStream();
  const picture = (program, options = {}) => ts.picture([IDR], { pid: VIDEO_PID + program, ...options });
  const run = (await live()).feed(ts.tables([H264, H264, H264]));
  run.feed([...picture(0, { scrambled: true }), ...picture(2), ...picture(1), ...picture(2)]);
  expect(run.flagged(Flag.keyframe)).toEqual([5, 7]);
  expect(run.runs().every(({ info }) => info.keyframes.found)).toBe(true);
});

test("audio-only and scrambled streams say at once that they have no keyframes", async () => {
  const ts = transportStream();
  expect((await live()).feed(ts.tables([AAC])).ring.info.keyframes.reason).toMatch(/no H.264/);
  const run = (await live()).feed([...ts.tables(), ...ts.picture([IDR], { scrambled: true, flags: 0x40 })]);
  expect([run.ring.info.keyframes.reason, run.flagged(Flag.keyframe)]).toEqual(["the video is scrambled", []]);
  expect(run.feed(ts.picture([IDR])).ring.info.keyframes).toEqual({ found: true });
});

test.each([
  [false, 4, /no PAT and PMT/],
  [true, 30, /no keyframe has come/],
])("with tables %s, keyframes are given up after %i seconds of data", async (hasTables, seconds, reason) => {
  const ts = transportStream();
  const run = (await live()).feed(hasTables ? ts.tables() : []);
  // An hour of silence lies between each two.
  for (let second = 0; second < seconds; second++) run.feed(ts.picture([P_SLICE]), START_SECONDS + second * 3600);
  expect(run.ring.info.keyframes).toEqual({ found: true });
  expect(run.feed(ts.picture([P_SLICE]), START_SECONDS + 1).ring.info.keyframes.reason).toMatch(reason);
});

test("continuity errors are counted, but for one repeat, null packets and announced breaks", async () => {
  const ts = transportStream();
  const packets = Array.from({ length: 40 }, (_, n) => ts.packet(0x50, [], { flags: n === 30 ? 0x80 : 0 }));
  const stuffing = ts.packet(0x1fff);
  const pick = (...numbers) => numbers.map((n) => packets[n]);
  const run = (await live()).feed([
    ...packets.slice(0, 20),
    packets[19],
    stuffing,
    stuffing,
    stuffing,
    ...pick(30, 31),
  ]);
  expect(run.counters).toEqual({});
  expect(run.feed(pick(34, 35, 35, 35)).counters).toEqual({ continuity_errors: 2 });
});

test("bytes between packets become a record of their own, and sync is regained", async () => {
  const ts = transportStream();
  const packets = () => Array.from({ length: 5 }, () => ts.packet(0x50));
  const data = Buffer.concat([
    Buffer.alloc(30, 0x47),
    ...packets(),
    Buffer.alloc(5000),
    ...packets(),
    Buffer.of(0x47, 0),
  ]);
  const run = (await openIntake({ framing: "mpegts" })).feed(cutInto(data, [700])).end();
  const five = Array(5).fill(188);
  expect(run.lengths()).toEqual([30, ...five, 4096, 904, ...five, 2]);
  expect(run.counters).toEqual({ sync_losses: 2, partial_records: 1 });
});

test("packets of arbitrary content on the table and video PIDs do no harm", async () => {
  const packets = fc.record({
    pid: fc.constantFrom(0, 0x1000, VIDEO_PID),
    start: fc.boolean(),
    flags: fc.nat(255),
    payload: fc.uint8Array({ maxLength: 184, size: "max" }),
  });
  const property = fc.asyncProperty(fc.array(packets), async (list) => {
    const ts = transportStream();
    const noise = list.map(({ pid, payload, ...options }) => ts.packet(pid, payload, options));
    const stream = [...ts.tables(), ...noise, ...ts.tables(), ...ts.picture([IDR])];
    const run = (await live()).feed(stream);
    expect(run.payload().equals(Buffer.concat(stream))).toBe(true);
    expect(run.flagged(Flag.keyframe).at(-1)).toBe(stream.length - 1);
  });
  await fc.assert(property, { seed: 8, numRuns: 100 });
});

test.each([
  ["a steady clock", [0, 70, 140, 210], 1 << 20],
  ["a wrap", [-100, -30, 40, 110], 1 << 20],
  ["a step back", [5000, 5070, 0, 70], 1 << 20],
  ["a leap", [0, 70, 900_000, 900_070], 1 << 20],
  ["PCRs that lie beyond the data at hand", [0, 70, 140, 210], 7 * 188, 10],
])("a file's times rise evenly through %s", async (_name, pcrsMs, pieceBytes, from = 0) => {
  const ts = transportStream();
  const range = 2 ** 33 * 300;
  const packets = pcrsMs.flatMap((ms) =>
    Array.from({ length: 70 }, (_, n) => ts.packet(0x50, [], { pcr: n ? undefined : (ms * 27_000 + range) % range })),
  );
  const run = await openIntake({ type: "file", framing: "mpegts" });
  const times = run
    .feed(cutInto(Buffer.concat(packets), [pieceBytes]))
    .runs()
    .map(({ ms }) => ms - START_SECONDS * 1000);
  expect(times.slice(from)).toEqual(Array.from({ length: 40 }, (_, n) => n * 7).slice(from));
});

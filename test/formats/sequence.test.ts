import fc from "fast-check";
import { expect, test } from "vitest";
import { openIntake, START_SECONDS } from "../support/intake.js";
import { rtpPacket } from "../support/packets.js";

const rtp = (keys = {}) => openIntake({ type: "udp", rtp: true, ...keys });
const packets = (numbers, options = {}) => numbers.map((n) => rtpPacket(n, [n % 256], options));
const kernel = (records) => ({ reason: "kernel", records, bytes: null, start: null, end: null });
/** Each record's first byte, and each gap as `reason records`. */
const story = (run) =>
  run.taken.map(({ data, gap }) => (gap ? `${gap.reason} ${gap.records}${gap.filled ? " filled" : ""}` : data[0]));
const filling = (fill) => openIntake({ type: "udp", sequence: { offset: 0, size: 2, fill }, skip_bytes: 2 });
const counted = (...numbers) => numbers.map((n) => Buffer.of(0, n, n, n, n));

test("RTP headers come off with their CSRCs, extension and padding, before skip_bytes", async () => {
  const shapes = fc.record({
    csrcs: fc.nat(15),
    extensionWords: fc.option(fc.nat(5), { nil: undefined }),
    padding: fc.nat(255),
  });
  const property = fc.asyncProperty(fc.array(fc.tuple(fc.uint8Array(), shapes)), async (list) => {
    const run = await rtp({ skip_bytes: 1 });
    run.feed(list.map(([payload, shape], n) => rtpPacket(n, [9, ...payload], shape)));
    expect(run.runs().map(({ data }) => data)).toEqual(list.map(([payload]) => Buffer.from(payload)));
    expect(run.counters).toEqual({});
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

test("any datagram is recorded or counted", async () => {
  const datagrams = fc.tuple(fc.integer({ min: 0x70, max: 0xbf }), fc.uint8Array({ maxLength: 60, size: "max" }));
  const property = fc.asyncProperty(fc.array(datagrams), async (list) => {
    const run = await (await rtp()).feedResuming(list.map(([first, rest]) => Buffer.of(first, ...rest)));
    const { malformed = 0, rtcp = 0 } = run.counters;
    expect(run.runs().length + malformed + rtcp).toBe(list.length);
  });
  await fc.assert(property, { seed: 2, numRuns: 100 });
});

test("RTCP and what is not RTP are left out and counted", async () => {
  const overPadded = rtpPacket(2, [], { padding: 1 }).fill(9, 12);
  const run = (await rtp()).feed([
    ...packets([1]),
    Buffer.alloc(28).fill(Buffer.of(0x80, 200), 0, 2),
    Buffer.from("GET / HTTP/1.1"),
    overPadded,
    ...packets([2]),
  ]);
  expect([story(run), run.counters]).toEqual([[1, 2], { rtcp: 1, malformed: 2 }]);
  expect(run.events[0].message).toBe("a datagram of 14 bytes is not RTP, and was left out");
});

test.each([
  ["a loss across the wrap", [65_534, 65_537], [254, "sequence 2", 1], {}],
  ["a late packet", [1, 3, 2, 4], [1, "sequence 1", 3, 2, 4], { late: 1 }],
  ["one from before the first", [5, 4, 6], [5, 4, 6], { late: 1 }],
  ["two that are very late", [1, 500, 2, 3, 501], [1, "sequence 498", 244, 2, 3, 245], { late: 2 }],
  ["duplicates", [1, 3, 3, 2, 2, 1], [1, "sequence 1", 3, 3, 2, 2, 1], { late: 1, duplicate: 3 }],
  ["a restart", [900, 1, 2, 4], [132, "sequence-jump null", 1, 2, "sequence 1", 4], { sender_restarts: 1 }],
  ["a stray", [1, 40_000, 2], [1, "sequence-jump null", 64, 2], {}],
  ["numbers that never settle", [0, 10_240, 20_480, 30_720], [0, "sequence-jump null", 0, 0, 0], {}],
])("%s, also with a new intake after each packet", async (_name, numbers, expected, counters) => {
  for (const run of [(await rtp()).feed(packets(numbers)), await (await rtp()).feedResuming(packets(numbers))]) {
    expect([story(run), run.counters]).toEqual([expected, counters]);
  }
});

test("each sender has its own numbers", async () => {
  const other = (n) => packets([n], { ssrc: 2 ** 32 - 1 });
  const run = await (await rtp()).feedResuming([...packets([1]), ...other(50), ...packets([2]), ...other(52)]);
  expect([story(run), run.counters]).toEqual([
    [1, "sequence-jump null", 50, 2, "sequence 1", 52],
    { sender_restarts: 1 },
  ]);
});

test("endless senders and holes do not grow the checkpoint", async () => {
  const run = await rtp();
  for (let n = 0; n < 4000; n++) run.intake.datagram(rtpPacket(n * 2, [], { ssrc: n >> 6 }), START_SECONDS, 0);
  expect(run.intake.save().length).toBeLessThan(10_000);
});

test("after the end of an input, the same numbers are a new stream", async () => {
  const run = (await rtp())
    .feed(packets([1, 2]))
    .end()
    .feed(packets([1, 2]));
  expect([story(run), run.counters]).toEqual([[1, 2, 1, 2], {}]);
});

test.each([
  [3, 5, [1, "kernel 3", 5]],
  [3, 7, [1, "kernel 3", "sequence 2", 7]],
  [65_530, 65_533, [1, "kernel 65530", "sequence 1", 253]],
  [200_000, 200_002, [1, "kernel 200000", 66]],
])("%i kernel drops before number %i are counted once", async (dropped, next, expected) => {
  const run = (await rtp()).feed(packets([1]));
  run.intake.gap(kernel(dropped));
  await run.commit().resume();
  expect([story(run.feed(packets([next]))), run.counters]).toEqual([expected, {}]);
});

test("kernel drops of other traffic do not excuse a later loss", async () => {
  const run = (await rtp()).feed(packets([1]));
  run.intake.gap(kernel(5));
  run.feed(packets([2])).feed(packets([4]), START_SECONDS + 2);
  expect(story(run)).toEqual([1, "kernel 5", 2, "sequence 1", 4]);
});

test("a counter of any size and byte order shows exactly what was lost, through its wrap", async () => {
  const steps = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 8 }), fc.boolean(), steps, async (size, big, list) => {
    const run = await openIntake({ type: "udp", sequence: { offset: 1, size, endian: big ? "big" : "little" } });
    let number = -40n;
    const datagrams = [0, ...list].map((step) => {
      number += BigInt(step);
      const bytes = Buffer.alloc(8);
      bytes.writeBigInt64LE(number);
      return Buffer.of(9, ...(big ? bytes.subarray(0, size).reverse() : bytes.subarray(0, size)));
    });
    await run.feedResuming(datagrams);
    expect(run.gaps().map(({ records }) => records)).toEqual(list.map((step) => step - 1).filter(Boolean));
    expect(run.payload()).toEqual(Buffer.concat(datagrams));
  });
  await fc.assert(property, { seed: 3, numRuns: 60 });
});

test("fill writes zeros up to its limit, and leaves out what would shift the samples", async () => {
  const run = (await filling(2)).feed(counted(1, 4, 2, 4, 8));
  expect(story(run)).toEqual([1, "sequence 2 filled", 0, 0, 4, "sequence 3", 8]);
  expect([run.payload().length, run.gaps()[0].bytes]).toEqual([15, 6]);
  expect(run.counters).toEqual({ filled: 2, late: 1, duplicate: 1 });
});

test.each([
  [5, [1, "kernel 3 filled", 0, 0, 0, 5]],
  [6, [1, "kernel 3 filled", 0, 0, 0, "sequence 1 filled", 0, 6]],
  [3, [1, "kernel 3 filled", 0, 3]],
  [9, [1, "kernel 3 filled", 0, 0, 0, "sequence 4", 9]],
])("fill covers kernel drops, as far as number %i shows them", async (next, expected) => {
  const run = (await filling(4)).feed(counted(1));
  run.intake.gap(kernel(3));
  await run.commit().resume();
  expect(story(run.feed(counted(next)))).toEqual(expected);
});

test("a datagram too short for its counter is counted", async () => {
  expect((await filling(1)).feed([Buffer.of(1)]).counters).toEqual({ malformed: 1 });
});

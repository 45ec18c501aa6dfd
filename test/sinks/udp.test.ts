import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Flag } from "../../src/formats/records.js";
import { Packer } from "../../src/sinks/udp/packer.js";
import { TIMETABLE_SLOTS } from "../../src/system/linux/timetable.js";
import { fakeClock } from "../support/clock.js";
import { feed, openSink, reopen, testRing } from "../support/components.js";
import { numbered, receiver } from "../support/datagrams.js";
import { needLinux } from "../support/needs.js";

const BYTES = { info: { messages: false } };

describe.each(["batched", "timed", "portable"])("with the %s sender", (sender) => {
  function open(ring, port, settings = {}, overrides = {}) {
    vi.stubEnv("TAKEUP_PORTABLE", sender === "portable" ? "1" : "0");
    if (sender === "timed") Object.assign(ring, { isPaced: true, waits: true });
    onTestFinished(() => void vi.unstubAllEnvs());
    return openSink({ type: "udp", address: "127.0.0.1", port, packet_size: 1316, ...settings }, ring, overrides);
  }

  test.each([
    ["127.0.0.1", "127.0.0.1"],
    ["::1", "::1"],
    ["localhost", "127.0.0.1"],
  ])("messages to %s keep their boundaries, from empty to the largest", async (address, bound) => {
    const [ring, { port, count }] = [testRing(), await receiver(bound)];
    const { finish } = await open(ring, port, { address, ttl: 3 });
    const sent = [Buffer.alloc(0), Buffer.from("a"), numbered(1, 65_507), Buffer.alloc(0), numbered(2)];
    for (let number = 3; number < 100; number++) sent.push(numbered(number, 8 + number));
    feed(ring, sent);
    await finish();
    expect((await count(sent.length)).map(String)).toEqual(sent.map(String));
  });

  test("runs that arrived in one datagram leave in one, also across the ring's chunks", async () => {
    const [ring, { port, count }] = [testRing({ capacityBytes: 64 * 1024, waits: true }), await receiver()];
    const { finish } = await open(ring, port);
    const sent = Array.from({ length: 20 }, (_, number) => numbered(number, 1500));
    for (const data of sent) {
      for (const at of [0, 500, 1000])
        ring.writer.append(data.subarray(at, at + 500), 5, 1, 0, at && Flag.sameDatagram);
    }
    ring.writer.commit();
    await finish();
    expect(await count(sent.length)).toEqual(sent);
  });

  test("a byte stream's last records wait a moment for more, and then go", async () => {
    const [ring, clock, { port, count }] = [testRing(BYTES), fakeClock(), await receiver()];
    const { cursor } = await open(ring, port, {}, { clock });
    feed(ring, [Buffer.alloc(188 * 3)], { count: 3 });
    feed(ring, [Buffer.alloc(188 * 6)], { count: 6 });
    await count(1);
    if (sender !== "timed") await vi.waitUntil(() => cursor.committed.records === 7 && clock.timers > 0, 60_000);
    await clock.advance(50);
    expect((await count(2)).map(({ length }) => length)).toEqual([1316, 376]);
  });

  test("a message that no datagram can hold is a counted loss, and the rest is sent", async () => {
    const [ring, { port, count }] = [testRing(), await receiver()];
    const { finish, cursor } = await open(ring, port);
    feed(ring, [numbered(0), numbered(1, 65_508), numbered(2)]);
    await finish();
    expect(await count(2)).toEqual([numbered(0), numbered(2)]);
    expect(cursor.books()).toMatchObject({
      written: { records: 2 },
      lost: { oversize: { records: 1, bytes: 65_508 } },
    });
  });

  test("a receiver that is not there is no failure", async () => {
    const { createSocket } = await import("node:dgram");
    const [ring, peer] = [testRing(), createSocket("udp4")];
    await new Promise((resolve) => peer.bind(0, "127.0.0.1", resolve));
    onTestFinished(() => void peer.close());
    // Connected to itself, it keeps its port but refuses what others send.
    await new Promise((resolve) => peer.connect(peer.address().port, "127.0.0.1", resolve));
    const { finish, cursor } = await open(ring, peer.address().port);
    for (let number = 0; number < 20; number++) feed(ring, [numbered(number)]);
    await finish();
    expect(cursor.books()).toMatchObject({ written: { records: 20 }, lost: {} });
  });

  test("a successor sends what was held back, and nothing twice", async () => {
    const [ring, { port, count }] = [testRing(BYTES), await receiver()];
    const first = await open(ring, port, { packet_size: 4 }, { clock: fakeClock() });
    feed(ring, [Buffer.from("abcdef")], { count: 6 });
    await count(1);
    await first.stop("handover");
    const next = reopen(ring);
    feed(next, [Buffer.from("ghi")], { count: 3 });
    await (await open(next, port, { packet_size: 4 })).finish();
    expect((await count(3)).map(String)).toEqual(["abcd", "efgh", "i"]);
  });

  test("an interface is refused for an address that is no group", async () => {
    await expect(open(testRing(), 9, { interface: "lo" })).rejects.toThrow(/"interface" is for a multicast group/);
  });
});

describe("a timed sender", () => {
  async function open(context, port, overrides = {}) {
    needLinux(context);
    const ring = Object.assign(testRing({ waits: true }), { isPaced: true });
    const settings = { type: "udp", address: "127.0.0.1", port, packet_size: 1316 };
    return { ring, ...(await openSink(settings, ring, overrides)) };
  }

  test("sends nothing before its time", async (context) => {
    const { port, count } = await receiver();
    const { ring, finish } = await open(context, port);
    const startMs = performance.now();
    ring.dueMs = (_batch, run) => startMs + 40 * run;
    feed(ring, [numbered(0), numbered(1)]);
    await count(2);
    expect(performance.now() - startMs).toBeGreaterThan(180);
    await finish();
  });

  test("stops without waiting for a datagram that is not yet due", async (context) => {
    // Its times lie an hour ahead of the sending thread's.
    const clock = { ...fakeClock(), monotonic: () => performance.now() + 3_600_000 };
    const { ring, cursor, stop } = await open(context, (await receiver()).port, { clock });
    feed(ring, [numbered(0)]);
    await vi.waitUntil(() => cursor.position.records === 1, 60_000);
    await stop("handover");
    expect(reopen(ring).openCursor("out").committed.records).toBe(0);
  });

  test("goes on when there is more than its queue holds", async (context) => {
    const { ring, finish, cursor } = await open(context, (await receiver()).port);
    const records = 2.5 * TIMETABLE_SLOTS;
    feed(ring, Array(records).fill(Buffer.alloc(1)));
    await finish();
    expect(cursor.books()).toMatchObject({ written: { records }, lost: {} });
  });

  test("leaves a successor the count of what it sent, without a commit", async (context) => {
    const { port, count } = await receiver();
    const { ring, cursor } = await open(context, port);
    cursor.commit = () => {};
    feed(ring, [numbered(0), numbered(1), numbered(2)]);
    await count(3);
    await vi.waitUntil(() => cursor.passedRecords[0] === 3, 60_000);
    expect([cursor.committed.records, reopen(ring).openCursor("out").committed.records]).toEqual([0, 3]);
  });
});

test("a byte stream is packed in whole records, as full as they go, however it is batched", () => {
  const runs = fc.array(fc.record({ size: fc.integer({ min: 1, max: 40 }), count: fc.integer({ min: 1, max: 30 }) }));
  const property = fc.property(
    runs,
    fc.integer({ min: 1, max: 100 }),
    fc.integer({ min: 1, max: 300 }),
    (list, limit, step) => {
      const ring = testRing(BYTES);
      const cursor = ring.openCursor("out");
      const expected = [];
      let number = 0;
      for (const { size, count } of list) {
        const records = Array.from({ length: count }, () => Buffer.alloc(size, number++));
        feed(ring, [Buffer.concat(records)], { count });
        for (const record of records) {
          const fits = expected.length > 0 && expected.at(-1).length + size <= limit;
          expected.push(fits ? Buffer.concat([expected.pop(), record]) : record);
        }
      }
      const [packer, out] = [new Packer(limit, () => false), []];
      for (let batch = cursor.next(step); batch; batch = cursor.next(step)) packer.pack(batch, out);
      packer.flush(out);
      const packed = out.flatMap(({ data, bounds }) =>
        bounds.slice(1).map((end, at) => data.toString("hex", bounds[at], end)),
      );
      expect(packed).toEqual(expected.map((data) => data.toString("hex")));
      expect(out.at(-1)?.positionAt(out.at(-1).bounds.length - 1) ?? ring.head).toEqual(ring.head);
    },
  );
  fc.assert(property, { seed: 5, numRuns: 150 });
});

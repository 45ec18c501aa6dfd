import { once } from "node:events";
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { fakeClock } from "../../support/clock.js";
import { feed } from "../../support/components.js";
import { numberedStream } from "../../support/datagrams.js";
import { needLinux } from "../../support/needs.js";
import { until } from "../../support/takeup.js";
import { range, serve } from "./served.js";

test("clients that join and stall at any moment get exactly the rest of the stream", async () => {
  const step = fc.record({ size: fc.integer({ min: 0, max: 150_000 }), joins: fc.boolean(), reads: fc.boolean() });
  const property = fc.asyncProperty(fc.array(step, { minLength: 5, maxLength: 12 }), async (steps) => {
    const served = await serve({ listen: "unix://s" });
    const records = steps.map(({ size }, index) => Buffer.alloc(size, index + 1));
    const clients = [];
    for (const [index, { joins, reads }] of steps.entries()) {
      if (joins) clients.push({ index, client: await served.join({ reads }) });
      feed(served.ring, [records[index]]);
      if (index % 3 === 0)
        served.ring.writer.gap({ reason: "kernel", records: 2, bytes: null, start: null, end: null });
      await turn();
    }
    for (const { client } of clients) client.socket.resume();
    await served.finish();
    for (const { index, client } of clients) {
      expect((await client.ended).equals(Buffer.concat(records.slice(index)))).toBe(true);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 8 });
});

test("the piece that a stalled client holds is not reused for another", async () => {
  const served = await serve({ listen: "unix://s" }, { size: 30_000 });
  const [stalled, reader] = [await served.join({ reads: false }), await served.join()];
  served.produce(100);
  await reader.has(3_000_000);
  stalled.socket.resume();
  expect(await served.numbersOf(stalled)).toEqual(range(0, 100));
});

test("records are gathered for 8 ms, and no timer runs without clients or in a silence", async () => {
  const clock = fakeClock();
  const served = await serve({}, { clock });
  served.produce(5);
  expect(clock.timers).toBe(0);
  await served.join();
  const sentBytes = () => served.sink.details().bytes_served;
  served.produce(4);
  expect(sentBytes()).toBe(100);
  await clock.advance(7);
  expect(sentBytes()).toBe(100);
  await clock.advance(1);
  expect(served.sink.details()).toMatchObject({ clients: 1, bytes_to_serve: 900, bytes_served: 400 });
  expect(clock.timers).toBe(0);
  served.produce(2700);
  expect(sentBytes()).toBeGreaterThan(256 * 1024);
});

test("what comes while the sink is paused is not served, also not in a burst", async () => {
  const served = await serve({ start: "burst", burst: { min: "100 records" } });
  const early = await served.join();
  served.produce(3);
  served.cursor.pause(0);
  served.produce(4);
  served.cursor.resume(1);
  served.produce(2);
  const late = await served.join();
  expect(await served.numbersOf(early)).toEqual([0, 1, 2, 7, 8]);
  expect(await served.numbersOf(late)).toEqual([0, 1, 2, 7, 8]);
});

test("a setting in samples fails the sink if the stream turns out to have none", async () => {
  const served = await serve({ backlog: "10 samples" }, { info: { samples: { type: "cu8" } } });
  served.produce(1);
  await expect(served.sink.done).rejects.toThrow("backlog is given in samples");
});

describe.each(["tcp://127.0.0.1:0", "unix://s"])("on %s", (listen) => {
  test("what a client sends is discarded, and it is still served after it half-closes", async () => {
    const clock = fakeClock();
    const served = await serve({ listen }, { clock });
    const client = await served.join({ allowHalfOpen: false });
    await once(client.socket.end(Buffer.alloc(8_000_000)), "finish");
    await until(() => clock.timers > 0);
    await clock.advance(25);
    await until(() => clock.timers > 0);
    served.produce(3);
    expect(await served.numbersOf(client)).toEqual([0, 1, 2]);
  });

  test("a client that closes is noticed while the stream is silent", async (context) => {
    needLinux(context);
    const served = await serve({ listen });
    const client = await served.join();
    served.produce(2);
    await client.has(200);
    client.socket.destroy();
    const removed = await served.event("client.removed");
    expect(removed).toMatchObject({ reason: "closed", client: "1", bytes_sent: 200, records_dropped: 0 });
    expect(removed.connected <= removed.last_activity && removed.last_activity <= removed.disconnected).toBe(true);
  });
});

test("a client that resets is removed as closed", async () => {
  const served = await serve();
  (await served.join()).socket.resetAndDestroy();
  expect(await served.event("client.removed")).toMatchObject({ reason: "closed", level: "info" });
});

describe("who gets in", () => {
  test("allow takes addresses and ranges, also of IPv4 clients on an IPv6 listener", async (context) => {
    needLinux(context);
    const served = await serve({ listen: "tcp://[::ffff:127.0.0.1]:0", allow: ["127.0.1.0/24", "127.0.0.3", "::1"] });
    await served.join({ localAddress: "127.0.1.7" });
    await served.join({ localAddress: "127.0.0.3" });
    expect(await served.dial({ localAddress: "127.0.0.2" }).ended).toHaveLength(0);
    expect(served.all("client.refused")).toMatchObject([
      { reason: "allow", address: expect.stringMatching(/^127.0.0.2:/) },
    ]);
    expect(await served.clients()).toHaveLength(2);
  });

  test("refusals past max_clients are counted, not logged one by one", async () => {
    const clock = fakeClock();
    const served = await serve({ max_clients: 1 }, { clock });
    await served.join();
    await Promise.all(range(0, 20).map(() => served.dial().ended));
    expect(served.all("client.refused")).toMatchObject([{ reason: "max-clients", count: 1 }]);
    await clock.advance(20_000);
    expect(served.all("client.refused")).toMatchObject([{ count: 1 }, { count: 19 }]);
    expect(clock.timers).toBe(0);
  });

  test("new settings apply to new clients, and the old ones stay", async () => {
    const served = await serve({ max_clients: 1 });
    const first = await served.join();
    served.produce(3);
    served.update({ max_clients: 2, start: "burst", burst: { min: "1 records" }, length_prefix: "u32le" });
    const second = await served.join();
    served.update({ max_clients: 3, allow: ["192.0.2.1"] });
    await served.dial().ended;
    await served.finish();
    const stream = numberedStream(3, 100);
    expect(await first.ended).toEqual(stream);
    expect(await second.ended).toEqual(Buffer.concat([Buffer.from([100, 0, 0, 0]), stream.subarray(200)]));
    expect(served.all("client.refused")).toMatchObject([{ reason: "allow" }]);
  });
});

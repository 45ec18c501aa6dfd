import { setImmediate as turn } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { fakeClock } from "../../support/clock.js";
import { feed } from "../../support/components.js";
import { numbersIn } from "../../support/datagrams.js";
import { until } from "../../support/takeup.js";
import { makeFifo, range, readFifo, serve, WITH_KEYFRAMES } from "./served.js";

/** A FIFO without a reader takes nothing at all, so no kernel buffer blurs where the client stands. */
async function stalled(keys, options = {}, before = 0) {
  const clock = fakeClock();
  const served = await serve(keys, { info: WITH_KEYFRAMES, clock, ...options });
  const path = makeFifo(served.dir);
  served.produce(before);
  await served.sink.command({ command: "attach", path });
  const produce = async (count) => {
    served.produce(count);
    await clock.advance(10);
    await turn();
  };
  const resume = async () => {
    const reader = readFifo(path);
    await clock.advance(100);
    await until(async () => {
      await clock.advance(10);
      const [client] = await served.clients();
      return client.last_activity > client.connected;
    });
    return reader;
  };
  return { served, clock, produce, resume };
}

describe("a client past the soft limit, with records 0 to 44 waiting,", () => {
  test.each([
    ["none", undefined, 0],
    ["latest", "17 records", 44],
    ["soft-limit", "17 records", 28],
    ["soft-limit", "1750B", 28],
    ["soft-limit", "1600ms", 28],
    ["soft-limit", "45 records", 0],
    ["keyframe", "17 records", 30],
    ["keyframe", "27 records", 20],
    ["keyframe", "3 records", 50],
  ])("under %s and %s goes on at record %i", async (recover, soft_max, expected) => {
    const { served, produce, resume } = await stalled({ slow: { recover, soft_max } });
    await produce(45);
    const reader = await resume();
    await produce(15);
    expect(await served.numbersOf(reader)).toEqual(range(expected, 60));
    expect(served.all("client.removed")).toMatchObject([{ reason: "removed", records_dropped: expected }]);
    expect(served.all("client.skipped")).toHaveLength(expected > 0 ? 1 : 0);
  });

  test("takes any record for a keyframe if the stream has none", async () => {
    const { served, produce, resume } = await stalled(
      { slow: { recover: "keyframe", soft_max: "17 records" } },
      { info: {} },
    );
    await produce(45);
    expect(await served.numbersOf(await resume())).toEqual(range(28, 45));
  });
});

test("a skip comes after the record in progress, and every record is either sent or counted", async () => {
  const size = 1_000_003;
  const served = await serve({ listen: "unix://s", slow: { soft_max: "2 records", recover: "soft-limit" } }, { size });
  const client = await served.join({ reads: false });
  served.produce(1);
  await turn();
  served.produce(9);
  await until(async () => (await served.clients())[0].records_dropped === 7);
  client.socket.resume();
  expect(await served.numbersOf(client)).toEqual([0, 8, 9]);
  expect(served.all("client.skipped")).toHaveLength(1);
});

describe("the hard limit", () => {
  test.each(["20 records", "2000B", "1900ms"])("of %s removes a client one record past it", async (max) => {
    const { served, produce } = await stalled({ slow: { max } });
    await produce(20);
    expect(await served.clients()).toMatchObject([{ behind_bytes: 2000 }]);
    await produce(1);
    expect(await served.event("client.removed")).toMatchObject({ reason: "slow", behind_bytes: 2100, level: "warn" });
  });

  test("does not count the burst that a client was given", async () => {
    const keys = { start: "burst", burst: { min: "2kB" }, slow: { max: "5 records" } };
    const { served, produce, resume } = await stalled(keys, {}, 30);
    await produce(5);
    expect(await served.numbersOf(await resume())).toEqual(range(10, 35));
  });

  test("does not count what the sink itself gathers", async () => {
    const served = await serve({ slow: { max: "1 records" } });
    const client = await served.join();
    served.produce(50);
    expect(await served.numbersOf(client)).toEqual(range(0, 50));
  });

  test("is a whole buffer by default, and a source that can wait never does", async () => {
    const { served, produce } = await stalled({}, { size: 1000, capacityBytes: 1 << 20, waits: true, info: {} });
    await produce(900);
    expect(await served.clients()).toHaveLength(1);
    await produce(200);
    expect(served.ring.hasRoom).toBe(true);
    expect(await served.event("client.removed")).toMatchObject({ reason: "slow" });
    await produce(1);
    expect(served.ring.head.bytes - served.ring.tail.bytes).toBeLessThan(70_000);
  });

  test("is not met by a client whose soft limit lies beyond the buffer: it skips", async () => {
    const keys = { slow: { soft_max: "1h", recover: "latest" } };
    const { served, produce, resume } = await stalled(keys, { size: 1000, capacityBytes: 1 << 20 });
    await produce(1200);
    const numbers = await served.numbersOf(await resume());
    expect(numbers).toEqual(range(served.all("client.removed")[0].records_dropped, 1200));
    expect(numbers[0]).toBeGreaterThan(900);
  });
});

describe("client_timeout", () => {
  test("removes a client that takes nothing, and spares one that has nothing to take", async () => {
    const clock = fakeClock();
    const served = await serve({ listen: "unix://s", client_timeout: "30d" }, { size: 1_000_000, clock });
    const reader = await served.join();
    await served.join({ reads: false });
    served.produce(1);
    await reader.has(1_000_000);
    await clock.advance(30 * 86_400_000 - 1);
    expect(await served.clients()).toHaveLength(2);
    await clock.advance(1);
    expect(await served.event("client.removed")).toMatchObject({ reason: "timeout", client: "2", bytes_sent: 0 });
    expect(await served.clients()).toMatchObject([{ id: "1", bytes_sent: 1_000_000 }]);
  });

  test("applies to a client that had stalled before the reload", async () => {
    const { served, clock, produce } = await stalled({});
    await produce(1);
    served.update({ client_timeout: "1s" });
    await turn();
    await clock.advance(1000);
    expect(await served.event("client.removed")).toMatchObject({ reason: "timeout" });
  });
});

describe("at the end of the stream", () => {
  test("a client that was behind gets all that remains", async () => {
    const served = await serve({ listen: "unix://s" }, { size: 10_000 });
    const client = await served.join({ reads: false });
    served.produce(300);
    const finished = served.finish();
    client.socket.resume();
    await finished;
    expect(numbersIn(await client.ended, 10_000)).toEqual(range(0, 300));
  });

  test.each([
    [false, 10_000, "timeout"],
    [true, 500, "removed"],
  ])("a stalled client is given up (hurry: %s) after %i ms", async (hurry, ms, reason) => {
    const { served, clock, produce } = await stalled({});
    await produce(5);
    const finished = served.finish({ hurry });
    await turn();
    await turn();
    await clock.advance(ms - 1);
    expect(served.all("client.removed")).toEqual([]);
    await clock.advance(1);
    await finished;
    expect(served.all("client.removed")).toMatchObject([{ reason, behind_bytes: 500 }]);
    expect(clock.timers).toBe(0);
  });

  test("a handover waits for no client", async () => {
    const { served, produce } = await stalled({});
    await produce(5);
    await served.stop("handover");
    expect(served.cursor.committed.records).toBe(5);
    expect(served.all("client.removed")).toMatchObject([{ reason: "removed" }]);
  });
});

test("a record too long for the length prefix removes the client with an error, and the sink goes on", async () => {
  const served = await serve({ length_prefix: "u16be" });
  await served.join();
  feed(served.ring, [Buffer.alloc(70_000)]);
  const removed = await served.event("client.removed");
  expect(removed).toMatchObject({ reason: "error", message: expect.stringContaining("use u32be") });
  const client = await served.join();
  feed(served.ring, [Buffer.from("ab"), Buffer.alloc(0)]);
  await served.finish();
  expect([...(await client.ended)]).toEqual([0, 2, 97, 98, 0, 0]);
});

import { describe, expect, test } from "vitest";
import { feed } from "../../support/components.js";
import { numbered, numberedStream } from "../../support/datagrams.js";
import { range, serve, WITH_KEYFRAMES } from "./served.js";

/** The client joins after records 0 to 44, so the keyframes behind it are 5, 15, 25… records back. */
async function firstRecord(keys, info) {
  const served = await serve(keys, { info });
  served.produce(45);
  const client = await served.join();
  served.produce(15);
  const numbers = await served.numbersOf(client);
  expect(numbers).toEqual(range(numbers[0], 60));
  expect(served.all("client.removed")).toMatchObject([{ records_dropped: 0, bytes_sent: numbers.length * 100 }]);
  return numbers[0];
}

describe("where a client starts", () => {
  test.each([
    ["latest", undefined, 45],
    ["next-keyframe", undefined, 50],
    ["latest-keyframe", undefined, 40],
    ["burst", { min: "7 records" }, 38],
    ["burst", { min: "700B" }, 38],
    ["burst", { min: "650B" }, 38],
    ["burst", { min: "600ms" }, 38],
    ["burst", { min: "550ms" }, 38],
    ["burst", { min: "2s", max: "750B" }, 38],
    ["burst", { min: "1000 records" }, 0],
    ["burst-keyframe", { min: "7 records", max: "30 records" }, 30],
    ["burst-keyframe", { min: "15 records", max: "15 records" }, 30],
    ["burst-keyframe", { min: "1500ms" }, 20],
    ["burst-keyframe", { min: "17 records", max: "22 records" }, 30],
    ["burst-keyframe", { min: "2 records", max: "4 records" }, 50],
    ["burst-with-keyframe", { min: "7 records", max: "30 records" }, 30],
    ["burst-with-keyframe", { min: "17 records", max: "22 records" }, 28],
    ["burst-with-keyframe", { min: "2 records", max: "4 records" }, 43],
  ])("%s with burst %j is at record %i", async (start, burst, expected) => {
    expect(await firstRecord({ start, burst }, WITH_KEYFRAMES)).toBe(expected);
  });

  test.each([
    ["next-keyframe", undefined, 45],
    ["latest-keyframe", undefined, 45],
    ["burst-keyframe", { min: "7 records" }, 38],
    ["burst-with-keyframe", { min: "7 records" }, 38],
  ])("without keyframes, %s with burst %j takes record %i for one", async (start, burst, expected) => {
    expect(await firstRecord({ start, burst }, { keyframes: { found: false, reason: "no video" } })).toBe(expected);
  });

  test("latest-keyframe waits if there is none yet, until the stream shows that none will come", async () => {
    const served = await serve({ start: "latest-keyframe" }, { info: WITH_KEYFRAMES });
    feed(served.ring, [numbered(1000, 100)]);
    const client = await served.join();
    served.ring.writer.describe({ keyframes: { found: false, reason: "scrambled" } });
    feed(served.ring, [numbered(1001, 100)]);
    expect(await served.numbersOf(client)).toEqual([1001]);
  });

  test.each(["40 samples", "40ms"])("a burst of %s starts on a whole sample", async (min) => {
    const samples = { type: "ci16_le", rate: 1000, channels: 1 };
    const info = { messages: false, samples, sampleBytes: 4, cutBytes: 4, bytesPerSecond: 4000 };
    const served = await serve({ start: "burst", burst: { min } }, { info });
    const data = Buffer.from(range(0, 402));
    feed(served.ring, [data], { count: 402 });
    const client = await served.join();
    await served.finish();
    expect(await client.ended).toEqual(data.subarray(240));
  });
});

describe("what the ring holds", () => {
  const heldRecords = ({ ring }) => ring.head.records - ring.tail.records;
  const options = { size: 1000, capacityBytes: 1 << 20 };

  test.each([
    [{}, 0],
    [{ backlog: "300 records" }, 300],
    [{ backlog: "30s" }, 300],
    [{ start: "burst", burst: { min: "300kB" } }, 300],
  ])("with %j is %i records and less than a chunk more", async (keys, records) => {
    const served = await serve(keys, options);
    served.produce(2000);
    expect(heldRecords(served)).toBeGreaterThanOrEqual(records);
    expect(heldRecords(served)).toBeLessThan(records + 70);
  });

  test("includes the latest keyframe", async () => {
    const served = await serve({ start: "latest-keyframe" }, { ...options, info: WITH_KEYFRAMES });
    served.produce(1400, 500);
    expect(heldRecords(served)).toBeLessThan(470);
    expect(await served.numbersOf(await served.join())).toEqual(range(1000, 1400));
  });
});

describe("stream headers", () => {
  const [first, second] = [numberedStream(2, 100).fill(0xaa), Buffer.alloc(100, 0xbb)];
  const records = (from, to) => Buffer.concat(range(from, to).map((number) => numbered(number, 100)));
  const describeHeader = ({ ring }, header) => ring.writer.describe({ header: header.toString("base64") });

  test("go to a late client, and again when they change", async () => {
    const served = await serve();
    describeHeader(served, first);
    served.produce(3);
    const client = await served.join();
    served.produce(2);
    describeHeader(served, second);
    served.produce(2);
    await served.finish();
    expect(await client.ended).toEqual(Buffer.concat([first, records(3, 5), second, records(5, 7)]));
  });

  test("are not added for a client that gets them in the stream", async () => {
    const served = await serve();
    const early = await served.join();
    describeHeader(served, first);
    feed(served.ring, [records(0, 1), first.subarray(0, 100), first.subarray(100)]);
    const late = await served.join();
    feed(served.ring, [first.subarray(0, 100), first.subarray(100)]);
    describeHeader(served, second);
    feed(served.ring, [records(1, 2), second]);
    await served.finish();
    expect(await early.ended).toEqual(Buffer.concat([records(0, 1), first, first, records(1, 2), second]));
    expect(await late.ended).toEqual(Buffer.concat([first, records(1, 2), second]));
  });

  test("get length prefixes like the records", async () => {
    const served = await serve({ length_prefix: "u16be" });
    describeHeader(served, first);
    served.produce(1);
    const client = await served.join();
    served.produce(1);
    await served.finish();
    const [prefix, packet] = [Buffer.from([0, 100]), first.subarray(100)];
    expect(await client.ended).toEqual(Buffer.concat([prefix, packet, prefix, packet, prefix, records(1, 2)]));
  });
});

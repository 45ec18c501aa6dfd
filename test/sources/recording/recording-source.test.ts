import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { sampleFacts } from "../../../src/formats/stream-info.js";
import { systemClock } from "../../../src/system/clock.js";
import { openSink, reopen, takeAll, testRing } from "../../support/components.js";
import { numbered, receiver } from "../../support/datagrams.js";
import { segmentPaths, tempDir } from "../../support/folders.js";
import { counted, iso, record, recorder, replay, startReplay, story, T0 } from "./support.js";

const OVERRUN = { gap: { reason: "overrun", records: 3, bytes: 30, start: iso(110), end: iso(190) } };
const told = (run, expected) => vi.waitUntil(() => story(run) === expected, { timeout: 60_000, interval: 10 });

test("times, flags and facts are carried over, and the recipe's meta is added", async () => {
  const runs = [
    { data: Buffer.from("a"), ms: 0.25, flags: Flag.keyframe },
    { data: Buffer.alloc(0), ms: 7, flags: Flag.mark },
  ];
  const dir = await record(runs, { info: { meta: { site: "north", dish: 1 }, extension: ".ts" } });
  const { taken } = await replay(dir, { meta: { dish: 2 } });
  expect(taken).toMatchObject(runs.map((run) => ({ ...run, ms: T0 + run.ms })));
  expect(taken[0].info).toMatchObject({
    messages: true,
    clock: "stored",
    extension: ".ts",
    meta: { site: "north", dish: 2 },
  });
});

test("a recorded file's header is told how much of it the range skips", async () => {
  const origin = { format: "other", header: "", start: iso(-1000), skippedBytes: 2000 };
  const info = { messages: false, clock: "samples", origin, ...sampleFacts({ type: "cu8", rate: 1000, channels: 1 }) };
  const { taken } = await replay(await record([{ data: Buffer.alloc(2000), count: 1000 }], { info }), {
    offset: "250ms",
  });
  expect(taken[0].info.origin).toEqual({ ...origin, skippedBytes: 2500 });
});

test("gaps are passed on in their place, also at the end and with the times of each pass", async () => {
  const dir = await record([...counted(2), OVERRUN, ...counted(2, 2), { gap: { reason: "disk-full" } }]);
  const run = await replay(dir, { repeat: 2 });
  expect(story(run)).toBe("0 1 overrun 2 3 disk-full 0 1 overrun 2 3 disk-full");
  const overruns = run.taken.filter(({ gap }) => gap?.reason === "overrun").map(({ gap }) => gap);
  expect(overruns.map(({ records, start }) => [records, Date.parse(start) - T0])).toEqual([
    [3, 110],
    [3, 510],
  ]);
  expect(story(await replay(dir, { length: "2 records" }))).toBe("0 1");
  expect(story(await replay(dir, { length: "105ms" }))).toBe("0 1");
});

test("a missing segment is named, counted and crossed", async () => {
  const dir = await record(counted(6), { rotate: { records: 2 } });
  const [, gone] = segmentPaths(dir);
  rmSync(gone);
  const run = await replay(dir);
  expect(story(run)).toBe("0 1 missing-input 4 5");
  expect(run.taken[2].gap).toMatchObject({ records: 2, bytes: 2 });
  expect(run.events).toMatchObject([{ event: "segment.missing", path: gone }]);
  expect(story(await replay(dir, { length: "200ms" }))).toBe("0 1");
});

test("damage fails the source, names the file and lets none of the bad block through", async () => {
  const dir = await record(counted(6), { rotate: { records: 2 } });
  const [, damaged] = segmentPaths(dir);
  writeFileSync(
    damaged,
    readFileSync(damaged).map((byte, at) => (at === 1 ? byte ^ 1 : byte)),
  );
  const run = startReplay(dir);
  await expect(run.done).rejects.toThrow(`${damaged} is damaged`);
  run.ring.writer.lift();
  expect(story(run)).toBe("0 1");
});

test("a folder that is no recording is refused", async () => {
  await expect(replay(tempDir())).rejects.toThrow(/is not a recording/);
});

test("a repeat without end of nothing ends", async () => {
  expect(story(await replay(await record(counted(2)), { offset: "2 records", repeat: true }))).toBe("");
});

test.each([
  ["copied", {}, {}],
  ["cut anew", { framing: "lines", offset: "3 records" }, { messages: false }],
])("stopped after every commit, %s records come out once", async (_name, keys, info) => {
  const runs = counted(30).map(({ data, ms }) => ({ data: Buffer.from(`${data}\nx`), ms }));
  const dir = await record([...runs.slice(0, 9), OVERRUN, ...runs.slice(9)], { info, rotate: { records: 3 } });
  const whole = await replay(dir, { ...keys, repeat: 2 });
  const taken = [];
  let ring = testRing({ waits: true });
  let attempts = 0;
  for (let finished = false; !finished; attempts++) {
    const stop = new AbortController();
    const run = startReplay(dir, { ...keys, repeat: 2 }, { ring, collect: false, signal: stop.signal });
    ring.onPublish = () => stop.abort();
    await run.done;
    finished = !stop.signal.aborted;
    taken.push(...takeAll(run.cursor));
    ring = reopen(ring);
  }
  const plain = (items) => items.map(({ gap, data, ms }) => gap ?? [String(data), ms]);
  expect(plain(taken)).toEqual(plain(whole.taken));
  expect(attempts).toBeGreaterThan(15);
});

test("a datagram that a rotation cut in two is sent as one", async () => {
  const datagrams = Array.from({ length: 12 }, (_, number) => numbered(number, 700));
  const dir = await record(
    datagrams.flatMap((data) => [
      { data: data.subarray(0, 300) },
      { data: data.subarray(300), flags: Flag.sameDatagram | Flag.keyframe },
    ]),
    { info: { keyframes: { found: true } }, rotate: { records: 3, at: "keyframe" } },
  );
  const [ring, { port, count }] = [testRing({ waits: true }), await receiver()];
  const sink = await openSink({ type: "udp", address: "127.0.0.1", port, packet_size: 1316 }, ring, { name: "udp" });
  await startReplay(dir, {}, { ring }).done;
  await sink.finish();
  expect((await count(12)).map(({ length }) => length)).toEqual(datagrams.map(() => 700));
});

test("follow waits for a recording, and goes on across rotations and a new writer until its length", async () => {
  const dir = join(tempDir(), "later");
  const run = startReplay(dir, { follow: true, offset: "1 record", length: "8 records" });
  await run.ready;
  await vi.waitUntil(() => run.events.length > 0, 60_000);
  expect(run.events).toMatchObject([{ event: "recording.waiting" }]);
  const first = await recorder({ dir, rotate: { records: 3 } });
  first.add(counted(2));
  await told(run, "1");
  first.add(counted(3, 2));
  await told(run, "1 2 3 4");
  await first.finish();
  await record(counted(9, 5), { dir });
  await run.done;
  expect(story(run).replace(" downtime", "")).toBe("1 2 3 4 5 6 7 8");
});

test("a follower stops when told to", async () => {
  const run = startReplay(await record(counted(2)), { follow: true });
  await told(run, "0 1");
  await expect(run.stop()).resolves.toBeUndefined();
});

test("a time-shift begins with what was recorded its delay ago, unless told otherwise", async () => {
  const dir = await record(counted(10));
  const clock = { ...systemClock, now: () => T0 + 5650 };
  await told(startReplay(dir, { follow: true, delay: "5s" }, { clock }), "7 8 9");
  await told(startReplay(dir, { follow: true, delay: "5s", start: iso(500) }, { clock }), "5 6 7 8 9");
});

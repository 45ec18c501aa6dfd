// Runs a file sink on a real ring and a real folder, and reads back what it recorded.
import { readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { expect } from "vitest";
import { openRecording } from "../../src/recording/recording.js";
import { SpaceLedger } from "../../src/recording/space-ledger.js";
import { verifyRecording } from "../../src/recording/verify.js";
import { openFileSink } from "../../src/sinks/file/file-sink.js";
import { systemDisk } from "../../src/system/disk.js";
import { feed, openSink, planOne, testRing } from "./components.js";
import { numbered } from "./datagrams.js";
import { segmentPaths, tempDir } from "./folders.js";
import { until } from "./takeup.js";

/** The real disk without its syncs, for tests that are not about durability. */
export const quickDisk = { ...systemDisk, sync: async () => {}, syncFolder: async () => {} };

export function fileSettings(dir, sink = {}, source = { type: "udp", port: 0, framing: sink.rotate?.at && "mpegts" }) {
  return planOne({ source, sink: { type: "file", dir, ...sink } }).sinks[0].settings;
}

/** `sink` is written as in a recipe. Other options replace parts of the sink's context. */
export async function fileSink(sink = {}, options = {}) {
  const {
    dir = join(tempDir(), "recording"),
    ring = testRing(),
    disk = quickDisk,
    ledger = new SpaceLedger(disk),
    source = undefined,
    ...overrides
  } = options;
  const space = { claim: (request) => ledger.claim(dir, request), release: () => ledger.release(dir) };
  const open = (settings, context) => openFileSink(settings, context, disk);
  const running = await openSink(fileSettings(dir, sink, source), ring, { open, space, ...overrides });
  const all = (name) => running.events.filter(({ event }) => event === name);
  return {
    ...running,
    dir,
    ring,
    all,
    /** The `count`-th such event. */
    event: (name, count = 1) => until(() => all(name)[count - 1], `${name} number ${count}`),
    /** Waits until all that was fed has been handled. With a fake clock, lets the gathering time pass. */
    caughtUp: () =>
      until(async () => {
        if (running.cursor.committed.entry === ring.head.entry) return true;
        await overrides.clock?.advance?.(100);
      }),
    update: (changed) => running.sink.update(fileSettings(dir, { ...sink, ...changed }, source)),
  };
}

export function numberedRecords(from, to, size = 100) {
  return Array.from({ length: to - from }, (_, at) => numbered(from + at, size));
}

export const fileNames = (dir) => segmentPaths(dir).map((path) => relative(dir, path));
export const fileSizes = (dir) => segmentPaths(dir).map((path) => readFileSync(path).length);

/** What a reader gives: `items` has `{ data, count, seconds, nanos, flags }` for each run, `{ gap }` and `{ missing }`. */
export async function drain(reader) {
  const items = [];
  for (let item = await reader.next(); item; item = await reader.next()) {
    if (item.kind !== "records") items.push(item.kind === "gap" ? { gap: item.gap } : { missing: item });
    for (let run = 0; item.kind === "records" && run < item.runs; run++) {
      items.push({
        data: item.data.subarray(item.offsetAt(run), item.offsetAt(run + 1)),
        count: item.countAt(run),
        seconds: item.secondsAt(run),
        nanos: item.nanosAt(run),
        flags: item.flagsAt(run),
        addresses: item.addressesAt(run),
      });
    }
  }
  return { items, payload: Buffer.concat(items.flatMap(({ data }) => data ?? [])) };
}

export async function readBack(dir) {
  const recording = await openRecording(dir);
  const reader = recording.reader();
  return { recording, ...(await drain(reader).finally(() => reader.close())) };
}

/** Compares without printing megabytes. */
export function expectSame(actual, records) {
  const expected = Buffer.isBuffer(records) ? records : Buffer.concat(records);
  expect({ bytes: actual.length, equal: actual.equals(expected) }).toEqual({ bytes: expected.length, equal: true });
}

export async function expectVerified(dir, options = {}) {
  expect((await verifyRecording(dir, { disk: quickDisk, ...options })).problems).toEqual([]);
}

export function diskError(code) {
  return Object.assign(new Error(`${code}: injected`), { code });
}

/** Calls `before(operation, arguments)` ahead of each operation. It may throw, or never return. */
export function watchedDisk(before, disk = quickDisk) {
  const watched = ([operation, work]) => [
    operation,
    async (...args) => {
      await before(operation, args);
      return work(...args);
    },
  ];
  return Object.fromEntries(Object.entries(disk).map(watched));
}

/** Records one whole run, and resolves to the finished sink. */
export async function recordRun(records, sink = {}, options = {}) {
  const out = await fileSink(sink, options);
  feed(out.ring, records, { ms: options.clock?.now() });
  await out.finish();
  return out;
}

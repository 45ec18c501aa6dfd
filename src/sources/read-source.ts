import type { SourcePlan } from "../plan/plan.js";
import { initialInfo } from "../plan/stream-facts.js";
import type { FileSourceSettings, RecordingSourceSettings } from "../recipe/settings.js";
import { Ring } from "../stream/ring.js";
import type { Item } from "../stream/stream.js";
import { systemClock } from "../system/clock.js";
import { privateMemory } from "../system/memory.js";
import type { Report } from "../system/report.js";
import { loadSource } from "./registry.js";

const READ_AHEAD_BYTES = 4 * 1024 * 1024;

export type StoredSourcePlan = SourcePlan<FileSourceSettings | RecordingSourceSettings>;

/** Runs a source of stored data in this process, without a pace. An item is valid until the next is asked for. */
export async function* readSource(
  { name, settings, needs }: StoredSourcePlan,
  listener: { report: Report; expect(bytes: number): void },
): AsyncGenerator<Item> {
  const options = { capacityBytes: READ_AHEAD_BYTES, waits: true, info: initialInfo(settings), onGap() {} };
  const ring = new Ring(privateMemory(), options);
  const cursor = ring.openCursor("reader");
  const stop = new AbortController();
  const run = await loadSource(settings.type);
  const done = run({
    ...listener,
    name,
    settings,
    needs,
    writer: ring.writer,
    clock: systemClock,
    signal: stop.signal,
    idle: new AbortController().signal,
    latencyMs: 0,
    socket: undefined,
    scratch: (bytes) => ring.scratch(bytes),
    listen: () => Promise.reject(new Error("a source of stored data has nothing to listen on")),
    adopt: () => () => {},
    ready() {},
    count() {},
  });
  // What was read before a failure is given first.
  const ended = Promise.allSettled([done]).then(() => {
    ring.writer.lift();
    cursor.finish();
  });
  try {
    while (!cursor.ended) {
      await cursor.readable();
      const item = cursor.next();
      if (item) yield item;
      cursor.commit(cursor.position);
    }
    await done;
  } finally {
    stop.abort();
    await ended;
  }
}

// Runs one source or sink on a real ring, without a supervisor.
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { planFromText } from "../../src/plan/load-plan.js";
import { initialInfo } from "../../src/plan/stream-facts.js";
import { loadSink } from "../../src/sinks/registry.js";
import { loadSource } from "../../src/sources/registry.js";
import { Ring } from "../../src/stream/ring.js";
import { systemClock } from "../../src/system/clock.js";
import { listenOn } from "../../src/system/listen.js";
import { privateMemory } from "../../src/system/memory.js";

/** A ring. `reopen(ring)` gives the ring that a successor would find after a kill. */
export function testRing({ capacityBytes = 64 << 20, waits = false, info = {}, memory = privateMemory() } = {}) {
  const gaps = [];
  const ring = new Ring(memory, {
    capacityBytes,
    waits,
    info: { messages: true, clock: "arrival", meta: {}, ...info },
    onGap: (gap, sink) => gaps.push({ ...gap, sink }),
  });
  return Object.assign(ring, { gaps, testMemory: memory });
}

export function reopen(ring) {
  for (const [name] of ring.notes.facts.cursors) ring.openCursor(name).detach();
  return testRing({ capacityBytes: ring.capacityBytes, waits: ring.waits, info: ring.info, memory: ring.testMemory });
}

/** Appends and commits one run for each buffer. */
export function feed(ring, records, { ms = Date.now(), flags = 0, count = 1 } = {}) {
  const [seconds, nanos] = [Math.floor(ms / 1000), Math.round((ms % 1000) * 1e6)];
  for (const data of records) ring.writer.append(data, count, seconds, nanos, flags);
  ring.writer.commit();
}

/** Reads and commits all that a cursor has: copies of its runs, `{ data, count, ms, flags }`, and `{ gap }`. */
export function takeAll(cursor) {
  const taken = [];
  for (let item = cursor.next(); item; item = cursor.next()) {
    if (item.kind === "gap") taken.push({ gap: item.gap });
    for (let run = 0; item.kind === "records" && run < item.runs; run++) {
      const data = Buffer.from(item.data.subarray(item.offsetAt(run), item.offsetAt(run + 1)));
      taken.push({ data, count: item.countAt(run), ms: item.msAt(run), flags: item.flagsAt(run), info: item.info });
    }
  }
  cursor.commit(cursor.position);
  return taken;
}

/** Plans one source and one sink, written as in a recipe that lies in `dir`. */
export function planOne({ source = { type: "udp", port: 0 }, sink = { type: "stdout" }, dir = "/" }) {
  const text = stringify({ version: 1, sources: { in: source }, sinks: { out: { from: "in", ...sink } } });
  return planFromText(text, join(dir, "recipe.yaml")).plan.sources[0];
}

function recorder() {
  const events = [];
  return { events, report: (level, event, fields) => events.push({ level, event, ...fields }) };
}

/** Opens a sink with resolved settings (see `planOne`). `overrides` replace parts of its context. */
export async function openSink(settings, ring, { open = undefined, name = "out", ...overrides } = {}) {
  const { events, report } = recorder();
  const [stop, hurry] = [new AbortController(), new AbortController()];
  const cursor = ring.openCursor(name);
  const context = {
    name,
    stream: ring,
    cursor,
    clock: systemClock,
    report,
    signal: stop.signal,
    hurry: hurry.signal,
    listen: (server) => listenOn(server, settings.listen),
    adopt: () => () => {},
    ...overrides,
  };
  const sink = await (open ?? (await loadSink(settings.type)))(settings, context);
  const settled = Promise.allSettled([sink.done]);
  onTestFinished(() => stop.abort("abandon"));
  return {
    sink,
    cursor,
    events,
    settled,
    /** Ends its input, as when the source ends; with `hurry`, as when the run is told to stop. */
    finish({ hurry: hurried = false } = {}) {
      cursor.finish();
      if (hurried) hurry.abort();
      return sink.done;
    },
    stop(reason = "handover") {
      stop.abort(reason);
      return sink.done;
    },
  };
}

/** Runs one attempt of a source from `planOne`. `taken` collects what a sink that keeps up would get. */
export function runSource(plan, { ring = undefined, collect = true, ...overrides } = {}) {
  const { settings } = plan;
  ring ??= testRing({ capacityBytes: settings.buffer, waits: settings.type !== "udp", info: initialInfo(settings) });
  const { events, report } = recorder();
  const stop = new AbortController();
  const cursor = ring.openCursor("out");
  const taken = [];
  const takeMore = () => {
    for (const item of takeAll(cursor)) taken.push(item);
  };
  if (collect) cursor.listen(takeMore);
  const counters = {};
  let markReady = (_address) => {};
  const run = {
    ring,
    cursor,
    taken,
    events,
    counters,
    expectedBytes: undefined,
    /** Resolves to the bound address, if there is one. */
    ready: new Promise((resolve) => {
      markReady = resolve;
    }),
    done: undefined,
    payload: () => Buffer.concat(taken.flatMap(({ data }) => data ?? [])),
    stop() {
      stop.abort();
      return run.done;
    },
  };
  const context = {
    name: plan.name,
    settings,
    needs: plan.needs,
    writer: ring.writer,
    clock: systemClock,
    report,
    signal: stop.signal,
    idle: new AbortController().signal,
    socket: undefined,
    latencyMs: 1,
    scratch: (bytes) => ring.scratch(bytes),
    ready: markReady,
    listen: (server) => listenOn(server, settings.listen),
    adopt: () => () => {},
    count: (counter, amount) => Object.assign(counters, { [counter]: (counters[counter] ?? 0) + amount }),
    expect: (bytes) => Object.assign(run, { expectedBytes: bytes }),
    ...overrides,
  };
  run.done = loadSource(settings.type)
    .then((attempt) => attempt(context))
    .then(() => ring.writer.lift());
  onTestFinished(() => stop.abort());
  return run;
}

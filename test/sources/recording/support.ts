import { join } from "node:path";
import { openSink, planOne, runSource, testRing } from "../../support/components.js";
import { tempDir } from "../../support/folders.js";

export const T0 = Date.UTC(2026, 2, 1, 12);

export const iso = (ms) => new Date(T0 + ms).toISOString();

/** A file sink that writes a recording. Runs are `{ data, ms, count?, flags? }` or `{ gap }`, with `ms` from `T0`. */
export async function recorder({ info = {}, dir = join(tempDir(), "out"), ...sink } = {}) {
  const ring = testRing({ waits: true, info });
  const source = { type: "udp", port: 0, framing: info.keyframes && "mpegts" };
  const { settings } = planOne({ source, sink: { type: "file", dir, sync: "never", ...sink } }).sinks[0];
  const { finish } = await openSink(settings, ring);
  const add = (runs) => {
    for (const { gap, data, ms = 0, count = 1, flags = 0 } of runs) {
      if (gap) ring.writer.gap({ records: null, bytes: null, start: null, end: null, ...gap });
      else ring.writer.append(data, count, T0 / 1000 + Math.floor(ms / 1000), Math.round((ms % 1000) * 1e6), flags);
    }
    ring.writer.commit();
  };
  return { dir, add, finish };
}

export async function record(runs, options = {}) {
  const { dir, add, finish } = await recorder(options);
  add(runs);
  await finish();
  return dir;
}

export function startReplay(dir, keys = {}, overrides = {}) {
  return runSource(planOne({ source: { type: "recording", dir, ...keys } }), overrides);
}

export async function replay(dir, keys = {}) {
  const run = startReplay(dir, keys);
  await run.done;
  return run;
}

/** Records `0`, `1`, … as text, 100 ms apart. */
export function counted(count, first = 0) {
  return Array.from({ length: count }, (_, n) => ({ data: Buffer.from(String(first + n)), ms: (first + n) * 100 }));
}

/** Each run as its text, and each gap as its reason. */
export function story({ taken }) {
  return taken.map(({ gap, data }) => gap?.reason ?? String(data)).join(" ");
}

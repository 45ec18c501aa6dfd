// Runs the file source on a real ring.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Flag } from "../../../src/formats/records.js";
import { formatInstant, instantOf } from "../../../src/formats/time.js";
import { initialInfo } from "../../../src/plan/stream-facts.js";
import { runFileSource } from "../../../src/sources/file/file-source.js";
import { fakeClock } from "../../support/clock.js";
import { planOne, testRing } from "../../support/components.js";
import { tempDir } from "../../support/folders.js";

export function folderOf(files, dir = tempDir()) {
  for (const [name, data] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), data);
  }
  return dir;
}

/**
 * A file source with the keys of a recipe in `dir`. `readBytes` makes its reads small, and so its commits many.
 * `runs` collects what a sink gets over all attempts.
 */
export function player(dir, keys, { readBytes = 1 << 20, keyframes = false } = {}) {
  const settingsOf = (more) => {
    const { settings } = planOne({ source: { type: "file", path: ".", ...keys, ...more }, dir });
    return { ...settings, buffer: readBytes * 4 };
  };
  const ring = testRing({ capacityBytes: 1 << 20, waits: true, info: initialInfo(settingsOf({})) });
  const cursor = ring.openCursor("out");
  const clock = fakeClock();
  const self = {
    ring,
    clock,
    runs: [],
    gaps: [],
    warnings: [],
    isReady: false,
    expectedBytes: undefined,
    payload: () => Buffer.concat(self.runs.map(({ data }) => data)),
    /** One for each record: `{ data, mark }`. */
    records: () =>
      self.runs.flatMap(({ data, count, flags }) =>
        Array.from({ length: count }, (_, at) => ({
          data: data.subarray((at * data.length) / count, ((at + 1) * data.length) / count),
          mark: at === 0 && (flags & Flag.mark) !== 0,
        })),
      ),
    /**
     * One attempt. With `commits` it is cut short after that many: as by a kill, or with `gently`, as by a reload.
     * So it is when `onCommit` returns true.
     */
    async attempt({ commits = Infinity, gently = false, changes = {}, onCommit = (_count) => false } = {}) {
      const stop = new AbortController();
      let count = 0;
      const commit = (checkpoint) => {
        if (stop.signal.aborted && !gently) return;
        ring.writer.commit(checkpoint);
        if (onCommit(++count) || count >= commits) stop.abort();
      };
      const writer = new Proxy(ring.writer, {
        get: (real, key) => (key === "commit" ? commit : (real[key]?.bind?.(real) ?? real[key])),
      });
      await runFileSource({
        name: "in",
        settings: settingsOf(changes),
        needs: { keyframes, addresses: true },
        writer,
        clock,
        signal: stop.signal,
        report: (_level, _event, { message }) => self.warnings.push(message),
        ready: () => Object.assign(self, { isReady: true }),
        expect: (expectedBytes) => Object.assign(self, { expectedBytes }),
        count() {},
      });
      if (stop.signal.aborted) ring.writer.rollBack();
    },
  };
  let bytes = 0;
  cursor.listen(() => {
    for (let item = cursor.next(); item; item = cursor.next()) {
      if (item.kind === "gap") self.gaps.push({ ...item.gap, at: bytes });
      for (let run = 0; item.kind === "records" && run < item.runs; run++) {
        const data = Buffer.from(item.data.subarray(item.offsetAt(run), item.offsetAt(run + 1)));
        const nanos = instantOf(item.secondsAt(run), item.nanosAt(run));
        const facts = { count: item.countAt(run), flags: item.flagsAt(run), info: item.info };
        const addresses = item.addressesAt(run)?.toString("hex");
        self.runs.push({ data, at: bytes, nanos, time: formatInstant(nanos), addresses, ...facts });
        bytes += data.length;
      }
    }
    cursor.commit(cursor.position);
  });
  return self;
}

export async function play(dir, keys, options = {}) {
  const source = player(dir, keys, options);
  await source.attempt();
  return source;
}

/** A SigMF pair of one-byte samples at 1 kHz. */
export function sigmf(name, data, captures, global = {}) {
  const facts = { "core:datatype": "ru8", "core:version": "1.2.5", "core:sample_rate": 1000, ...global };
  const metadata = JSON.stringify({ global: facts, captures, annotations: [] });
  return { [`${name}.sigmf-data`]: data, [`${name}.sigmf-meta`]: metadata };
}

export function capture(sample, index, seconds) {
  const time = new Date(Date.UTC(2020, 0, 1) + seconds * 1000).toISOString();
  return { "core:sample_start": sample, "core:global_index": index, "core:datetime": time };
}

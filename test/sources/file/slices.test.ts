import { rmSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ipv4, pcap, udp } from "../../support/captures.js";
import { pattern } from "../../support/segments.js";
import { folderOf, player } from "./play.js";

const joined = (records) => Buffer.concat(records);
const prefixed = (record) => Buffer.concat([Buffer.of(0, record.length), record]);

/** For each framing: its keys, a record made from some bytes, and a file made from records. */
const KINDS = {
  bytes: { keys: {}, record: (data) => data.subarray(0, 1), file: joined },
  samples: { keys: { samples: { type: "ci16_le", rate: 1000 } }, record: (data) => data.subarray(0, 4), file: joined },
  fixed: { keys: { framing: { fixed: 7 } }, record: (data) => data.subarray(0, 7), file: joined },
  lines: {
    keys: { framing: "lines" },
    record: (data, size) => Buffer.from(`${data.toString("hex", 0, size)}\n`),
    file: joined,
  },
  prefixed: {
    keys: { framing: { length_prefix: "u16be" } },
    record: (data, size) => data.subarray(0, size + 1),
    file: (records) => joined(records.map(prefixed)),
  },
  capture: {
    keys: {},
    record: (data, size) => data.subarray(0, size + 1),
    file: (records) => pcap(records.map((record) => ipv4(udp(record)))),
  },
};

const NOISE = pattern(8192);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const scenario = {
  kind: fc.constantFrom(...Object.keys(KINDS)),
  sizes: fc.array(fc.array(fc.nat(9), { maxLength: 20, size: "max" }), { minLength: 1, maxLength: 12 }),
  unit: fc.constantFrom("records", "bytes"),
  offset: maybe(fc.nat(100)),
  length: maybe(fc.integer({ min: 1, max: 100 })),
  repeat: fc.integer({ min: 1, max: 3 }),
  readBytes: fc.integer({ min: 1, max: 64 }),
  stops: fc.array(fc.record({ commits: fc.integer({ min: 1, max: 6 }), gently: fc.boolean() }), { maxLength: 6 }),
};

function recordsOf(kind, sizes) {
  let count = 0;
  return sizes.map((file) => file.map((size) => KINDS[kind].record(NOISE.subarray(11 * count++), size)));
}

/** The range as a recipe gives it, and the records that it must pick. `offset` is in hundredths of the input. */
function slice(records, { unit, offset, length }) {
  let end = 0;
  const ends = records.map(({ data }) => (end += unit === "bytes" ? data.length : 1));
  const from = Math.floor(((offset ?? 0) * end) / 100);
  const amount = (value) => (unit === "bytes" ? value : `${value} records`);
  return {
    keys: { offset: offset === undefined ? undefined : amount(from), length: length && amount(length) },
    picked: records.filter((_, at) => ends[at] > from && ends[at] <= from + (length ?? Infinity)),
  };
}

async function check(files, keys, picked, { kind, repeat, readBytes, stops }) {
  const dir = folderOf(Object.fromEntries(files.map((data, index) => [`part${index}`, data])));
  const source = player(dir, { ...KINDS[kind].keys, ...keys, repeat }, { readBytes });
  for (const stop of stops) await source.attempt(stop);
  await source.attempt();
  await source.attempt();
  rmSync(dir, { recursive: true });

  const pass = picked.map(({ data, mark }, at) => `${mark || at === 0 ? "mark " : ""}${data.toString("hex")}`);
  const given = source.records().map(({ data, mark }) => `${mark ? "mark " : ""}${data.toString("hex")}`);
  expect(given).toEqual(Array.from({ length: repeat }, () => pass).flat());
  expect(source.gaps).toEqual([]);
  expect(source.isReady).toBe(true);
  if (source.expectedBytes !== undefined) expect(source.expectedBytes).toBe(source.payload().length);
  // At 1000 samples a second, each takes a millisecond: across files, passes and attempts.
  for (const { nanos, at } of kind === "samples" ? source.runs : []) {
    expect(nanos - source.runs[0].nanos).toBe(BigInt(at / 4) * 1_000_000n);
  }
}

test("any files, ranges, framings, repeats and interruptions give a plain slice", async () => {
  const perFile = fc.record({ skip: maybe(fc.nat(4)), take: maybe(fc.integer({ min: 1, max: 10 })) });
  const property = fc.asyncProperty(fc.record(scenario), perFile, async (drawn, { skip, take }) => {
    const files = recordsOf(drawn.kind, drawn.sizes);
    fc.pre(files.some(({ length }) => length >= (skip ?? 0)));
    const kept = files.flatMap((records) =>
      records.slice(skip, (skip ?? 0) + (take ?? Infinity)).map((data, at) => ({ data, mark: at === 0 })),
    );
    const { keys, picked } = slice(kept, drawn);
    const per_file =
      skip || take ? { offset: skip && `${skip} records`, length: take && `${take} records` } : undefined;
    await check(files.map(KINDS[drawn.kind].file), { ...keys, per_file }, picked, drawn);
  });
  await fc.assert(property, { seed: 5, numRuns: 150 });
});

test("so do files that were cut anywhere, also behind a header of any size", async () => {
  const kind = fc.constantFrom("samples", "fixed", "lines", "prefixed");
  const cuts = fc.array(fc.nat(100), { maxLength: 12 });
  const property = fc.asyncProperty(
    fc.record({ ...scenario, kind }),
    cuts,
    fc.nat(5),
    async (drawn, places, header) => {
      const records = recordsOf(drawn.kind, drawn.sizes).flat();
      const whole = KINDS[drawn.kind].file(records);
      const starts = [0, ...places.map((place) => Math.floor((place * whole.length) / 100)).sort((a, b) => a - b)];
      const front = Buffer.from("head\n".slice(5 - header));
      const files = starts.map((start, at) => Buffer.concat([front, whole.subarray(start, starts[at + 1])]));
      let end = 0;
      const marked = records.map((data) => {
        const start = end;
        end += KINDS[drawn.kind].file([data]).length;
        return { data, mark: starts.some((byte) => byte >= start && byte < end) };
      });
      const { keys, picked } = slice(marked, drawn);
      await check(files, { ...keys, per_file: header ? { offset: header } : undefined }, picked, drawn);
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 100 });
});

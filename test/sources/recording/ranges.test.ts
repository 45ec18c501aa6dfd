import { truncateSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { sampleFacts } from "../../../src/formats/stream-info.js";
import { readRecording } from "../../../src/sources/recording/read-recording.js";
import { PermanentError } from "../../../src/system/errors.js";
import { segmentPaths } from "../../support/folders.js";
import { counted, iso, record, replay, story, T0 } from "./support.js";

const SAMPLES = { messages: false, clock: "samples", ...sampleFacts({ type: "ci16_le", rate: 1000, channels: 1 }) };
const UNTIMED = { messages: false, clock: "none" };
const ramp = (bytes) => Buffer.from(Array.from({ length: bytes }, (_, at) => at % 251));
const asBytes = (data) => [{ data, count: data.length }];

/** The plain way: by size a record lies where its last byte does, by time where it starts. */
function slice(runs, offset, length) {
  let bytes = 0;
  const placed = runs.map((run, records) => {
    bytes += run.data.length;
    return { run, first: bytes - run.data.length, B: bytes - 1, records, ms: run.ms - runs[0].ms };
  });
  const rest = placed.filter((at) => at[offset.unit] >= offset.value);
  if (rest.length === 0 || !length) return rest.map(({ run }) => run);
  const from = length.unit === offset.unit ? offset.value : length.unit === "B" ? rest[0].first : rest[0][length.unit];
  return rest.filter((at) => at[length.unit] < from + length.value).map(({ run }) => run);
}

test("any range and repeat of any recording equals a plain slice", async () => {
  const unit = fc.constantFrom("B", "records", "ms");
  const share = fc.nat(100);
  const shape = fc.record({ size: fc.integer({ min: 1, max: 300 }), stepMs: fc.nat(20) });
  const range = fc.tuple(unit, share, unit, fc.option(share), fc.integer({ min: 1, max: 3 }));
  const property = fc.asyncProperty(
    fc.array(shape, { minLength: 1, maxLength: 80, size: "max" }),
    fc.integer({ min: 400, max: 5000 }),
    fc.array(range, { minLength: 8, maxLength: 8 }),
    async (shapes, size, ranges) => {
      let ms = 0;
      const runs = shapes.map((run, number) => {
        ms += run.stepMs;
        return { data: Buffer.alloc(run.size, number), ms };
      });
      const dir = await record(runs, { rotate: { size } });
      const total = { B: shapes.reduce((sum, run) => sum + run.size, 0), records: runs.length, ms: ms - runs[0].ms };
      const part = (name, percent) => ({ unit: name, value: Math.floor((total[name] * percent) / 100) });
      const text = (amount) => amount && `${amount.value} ${amount.unit}`;
      for (const [offsetUnit, offsetShare, lengthUnit, lengthShare, repeat] of ranges) {
        const offset = part(offsetUnit, offsetShare);
        const length = lengthShare === null ? undefined : part(lengthUnit, lengthShare);
        if (length) length.value++;
        const once = slice(runs, offset, length);
        const { taken, expectedBytes, payload } = await replay(dir, {
          offset: text(offset),
          length: text(length),
          repeat,
        });
        const expected = Array.from({ length: repeat }, () => once).flat();
        expect(taken.map(({ data }) => data.toString("hex"))).toEqual(expected.map(({ data }) => data.toString("hex")));
        expect(taken.slice(0, once.length).map((run) => run.ms - T0)).toEqual(once.map((run) => run.ms));
        expect(taken.filter((run, at) => at > 0 && run.ms < taken[at - 1].ms)).toEqual([]);
        expect(expectedBytes).toBe(payload().length);
      }
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 10 });
});

test.each([
  [{ start: iso(250), end: iso(600) }, "3 4 5"],
  [{ start: "300ms" }, "7 8 9"],
  [{ start: "500ms", end: "200ms" }, "5 6 7"],
  [{ start: iso(-9000), end: iso(200) }, "0 1"],
  [{ start: iso(300), offset: "2 records", length: "2 records" }, "5 6"],
  [{ start: iso(300), offset: "100ms", length: "1h", end: iso(600) }, "4 5"],
  [{ offset: "10 records" }, ""],
])("%j gives %j", async (keys, expected) => {
  const dir = await record(counted(10), { rotate: { records: 3 } });
  expect(story(await replay(dir, keys))).toBe(expected);
});

test.each([
  [{ offset: "11B" }, /offset 11 bytes is past the end/],
  [{ offset: "5GiB" }, /offset 5368709120 bytes \(5 GiB\) is past the end/],
  [{ offset: "11 records" }, /offset 11 records is past the end/],
  [{ offset: "1s" }, /offset 1s is past the end/],
  [{ start: iso(901) }, /the start, 2026-03-01T12:00:00.901Z, is after the last record/],
  [{ end: iso(0) }, /the end, 2026-03-01T12:00:00Z, is not after the first record/],
  [{ start: iso(800), end: "500ms" }, /the end, 500ms back, is not after the start/],
  [{ end: iso(300), offset: "5 records" }, /past the end.* to "end" there are 3 bytes in 3 records/],
])("%j is refused with the real extent", async (keys, message) => {
  const error = await replay(await record(counted(10)), keys).catch((failure) => failure);
  expect(error).toBeInstanceOf(PermanentError);
  expect(error.message).toMatch(message);
  expect(error.message).toMatch(/holds 10 bytes in 10 records, from 2026-03-01T12:00:00\.0+Z to .*00\.90+Z \(900ms\)/);
});

test("a seek does not read the segments that it skips", async () => {
  const dir = await record(counted(10), { rotate: { records: 2 } });
  for (const path of segmentPaths(dir).slice(0, 3)) truncateSync(path, 0);
  for (const offset of ["6 records", "6B", "600ms"]) expect(story(await replay(dir, { offset }))).toBe("6 7 8 9");
});

test("samples are found by count and by time inside a run, and a repeat has no seam in time", async () => {
  const data = ramp(8000);
  const dir = await record([{ data, count: 2000 }], { info: SAMPLES, rotate: { size: 3000 } });
  for (const keys of [
    { offset: "700 samples", length: "100ms" },
    { offset: "0.7s", length: "100 samples" },
  ]) {
    const { payload, taken } = await replay(dir, { ...keys, repeat: 2 });
    expect(payload()).toEqual(Buffer.concat([data.subarray(2800, 3200), data.subarray(2800, 3200)]));
    expect(taken.map(({ ms }) => ms - T0)).toEqual([700, 750, 800, 850]);
  }
});

test("a recording without times needs a rate for a duration or a pace, and has times with one", async () => {
  const data = ramp(4000);
  const dir = await record(asBytes(data), { info: UNTIMED, rotate: { size: 1500 } });
  for (const keys of [{ offset: "1s" }, { pace: "original" }]) {
    await expect(replay(dir, keys)).rejects.toThrow(/no times and no known rate: add "rate"/);
  }
  await expect(replay(dir, { offset: "3 samples" })).rejects.toThrow(/add "samples"/);
  for (const keys of [{ rate: "1000B/s" }, { samples: { type: "ri16_le", rate: 500 } }]) {
    const { payload, taken } = await replay(dir, { ...keys, offset: "1s", length: "1s" });
    expect(payload()).toEqual(data.subarray(1000, 2000));
    expect([taken[0].info.clock, taken[1].ms - taken[0].ms]).toEqual(["samples", 500]);
  }
});

test.each([
  [{ framing: "lines" }, ["one\n", "two\n", "three\n", "four"]],
  [{ framing: "lines", offset: "1 record", length: "2 records", repeat: 2 }, ["two\n", "three\n", "two\n", "three\n"]],
  [{ framing: "lines", offset: "6B", length: "2B" }, ["two\n"]],
  [{ framing: { fixed: 4 }, offset: "1 record", length: "1 record" }, ["two\n"]],
  [{ framing: { fixed: 4 }, offset: "6B", length: "2B" }, ["two\n"]],
  [{ framing: { fixed: 4 }, offset: "6B", length: "5B" }, ["two\n"]],
  [{ framing: { fixed: 4 }, offset: "13B", length: "5B" }, ["e\nfo", "ur"]],
])("%j cuts stored bytes anew", async (keys, expected) => {
  const dir = await record(asBytes(Buffer.from("one\ntwo\nthree\nfour")), { info: UNTIMED, rotate: { size: 5 } });
  const records = (await replay(dir, keys)).taken.flatMap(({ data, count }) =>
    String(data).match(new RegExp(`.{${data.length / count}}`, "gs")),
  );
  expect(records).toEqual(expected);
});

test("durations count the samples that came through a pipe, whenever they were read", async () => {
  const dir = await record([{ data: ramp(4000), count: 1000 }], { info: { ...SAMPLES, clock: "arrival" } });
  const { taken } = await replay(dir, { offset: "100ms", length: "50ms" });
  expect(Buffer.concat(taken.map(({ data }) => data))).toEqual(ramp(4000).subarray(400, 600));
});

test("repeat leaves a partial sample out, since it would shift all later ones", async () => {
  const runs = [
    { data: Buffer.from("aaaabbbb"), count: 2 },
    { data: Buffer.from("c"), ms: 2 },
  ];
  const sampled = await record(runs, { info: SAMPLES });
  const raw = await record(asBytes(Buffer.from("aaaabbbbc")), { info: UNTIMED });
  const text = async (dir, keys) => story(await replay(dir, keys)).replaceAll(" ", "");
  expect(await text(sampled, {})).toBe("aaaabbbbc");
  expect(await text(sampled, { repeat: 2 })).toBe("aaaabbbbaaaabbbb");
  expect(await text(raw, { repeat: 2, samples: { type: "ci16_le" } })).toBe("aaaabbbbaaaabbbb");
});

test("samples that come in blocks are cut only between them, and adjoining ranges miss none", async () => {
  const dir = await record([{ data: ramp(4000), count: 1000 }], { info: { ...SAMPLES, cutBytes: 1024 } });
  const bytes = async (keys) => Buffer.concat((await replay(dir, keys)).taken.map(({ data }) => data));
  expect(await bytes({ offset: "300ms", length: "300ms" })).toEqual(ramp(4000).subarray(1024, 2048));
  expect(await bytes({ offset: "600ms" })).toEqual(ramp(4000).subarray(2048));
});

test("an offset past the end of records that are cut anew gives their count", async () => {
  const dir = await record(asBytes(Buffer.from("one\ntwo\n")), { info: UNTIMED });
  await expect(replay(dir, { framing: "lines", offset: "3 records" })).rejects.toThrow(/holds 8 bytes in 2 records/);
});

test("the plain reader gives a range's records and gaps", async () => {
  const dir = await record([...counted(4), { gap: { reason: "overrun" } }, ...counted(4, 4)]);
  const parts = [];
  const range = { offset: { unit: "records", value: 2 }, length: { unit: "ms", value: 400 } };
  for await (const item of readRecording(dir, range)) parts.push(item.gap?.reason ?? String(item.data));
  expect(parts).toEqual(["23", "overrun", "45"]);
});

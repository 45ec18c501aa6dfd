import { describe, expect, test } from "vitest";
import { readFilterbank } from "../../src/formats/filterbank/read-filterbank.js";
import { gapBetween } from "../../src/formats/payload-layout.js";
import { segmentFormat } from "../../src/formats/segment-formats.js";
import { formatInstant } from "../../src/formats/time.js";
import { factsOf, NO_HEADER, pattern, readLayout, sampled } from "../support/segments.js";

const filterbank = segmentFormat("filterbank");
const int = (value) => Buffer.from(new Int32Array([value]).buffer);
const double = (value) => Buffer.from(new Float64Array([value]).buffer);
const text = (value) => Buffer.concat([int(value.length), Buffer.from(value)]);

function headerOf(changes = {}, table = []) {
  const fields = { nchans: int(12), nbits: int(1), tsamp: double(0.5), tstart: double(58850.5), ...changes };
  const pairs = Object.entries(fields).flatMap(([key, value]) => [text(key), value]);
  return Buffer.concat([text("HEADER_START"), ...pairs, ...table, text("HEADER_END")]);
}

const read = (header, bytes = 30) => readLayout(readFilterbank, Buffer.concat([header, pattern(bytes)]));

describe("reading", () => {
  test("spectra that end inside a byte are cut in pairs", async () => {
    const { info, start, payload, warnings } = await read(headerOf(), 31);
    expect(info).toMatchObject({ sampleBytes: 1.5, cutBytes: 3, bytesPerSecond: 3 });
    expect(formatInstant(start)).toBe("2020-01-02T12:00:00.000000000Z");
    expect(payload).toEqual(pattern(30));
    expect(warnings).toEqual([expect.stringContaining("truncated")]);
  });

  test.each([
    [{ nbits: int(8), signed: Buffer.from([1]) }, "ru8"],
    [{ nbits: int(8), signed: Buffer.from([255]) }, "ri8"],
    [{ nbits: int(32), npuls: Buffer.alloc(8), tstart: double(0) }, "rf32_le"],
  ])("sample types (%#)", async (changes, type) => {
    expect((await read(headerOf(changes))).info.samples).toEqual({ type, rate: 2, channels: 12 });
  });

  test.each([
    [{ nchans: int(0) }, /at byte 16: nchans is 0/],
    [{ nchans: int(2 ** 31 - 1) }, /at byte 16: nchans/],
    [{ nbits: int(3) }, /at byte 30: nbits is 3/],
    [{ tsamp: double(Number.NaN) }, /tsamp is NaN/],
    [{ colour: int(1) }, /at byte 78: the keyword "colour" is unknown/],
    [{ source_name: int(2 ** 30) }, /at byte 93: a string cannot have 1073741824 characters/],
  ])("absurd headers (%#)", (changes, message) => expect(read(headerOf(changes))).rejects.toThrow(message));

  test("tstart shows a missing file, and its rounding does not", async () => {
    const at = (seconds) => read(headerOf({ tstart: double(58850.5 + seconds / 86_400) }));
    expect(gapBetween(await at(0), await at(10))).toBeUndefined();
    expect(gapBetween(await at(0), await at(30))).toMatchObject({ bytes: 60, records: 20 });
  });
});

describe("writing", () => {
  test("a split changes only tstart and nsamples", async () => {
    const table = [
      text("FREQUENCY_START"),
      ...[1400, 1300].flatMap((mhz) => [text("fchannel"), double(mhz)]),
      text("FREQUENCY_END"),
    ];
    const { info } = await read(headerOf({ nsamples: int(20) }, table));
    const stream = sampled(undefined, { ...info, origin: { ...info.origin, skippedBytes: 600 } });
    const facts = factsOf(stream, { streamByte: 64_200, time: "2020-01-02T18:00:00Z", payloadBytes: 9 });
    expect(filterbank.header(facts)).toEqual(headerOf({ tstart: double(58850.75), nsamples: int(6) }, table));
  });

  test("a live stream is timed by its spectra, from keys and the meta that fits", async () => {
    const info = sampled(undefined, { clock: "arrival", meta: { source_name: "B0329+54", operator: "x", fch1: 1 } });
    const header = { keys: { nchans: 4, nbits: 8, tsamp: 0.25, fch1: "1400.5" } };
    const { fields, start } = await read(filterbank.header(factsOf(info, { header, streamByte: 160 })));
    expect(fields).toMatchObject({ source_name: "B0329+54", fch1: 1400.5, nchans: 4, nifs: 1, data_type: 1 });
    expect(Number(start / 1000n) / 1e6).toBeCloseTo(Date.parse("2026-03-04T05:06:17Z") / 1000, 5);
    expect(filterbank.cutBytes(info, header)).toBe(4);
  });

  test("what is lacking or cannot be held is named", () => {
    expect(filterbank.missingKeys(sampled(), { keys: { nbits: 8 } })).toEqual(["header.nchans", "header.tsamp"]);
    expect(filterbank.missingKeys(sampled({ type: "ru8", rate: 10 }), NO_HEADER)).toEqual([]);
    expect(filterbank.refusal(sampled({ type: "cf32_le", rate: 1 }), NO_HEADER)).toMatch(/not cf32_le/);
    for (const keys of [
      { colour: 1 },
      { nchans: 1.5 },
      { nbits: 3 },
      { source_name: "x".repeat(81) },
      { source_name: "nbits" },
    ]) {
      expect(filterbank.refusal(sampled(), { keys })).toContain(Object.keys(keys)[0]);
    }
  });
});

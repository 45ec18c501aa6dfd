import { describe, expect, test } from "vitest";
import { readDada } from "../../src/formats/dada/read-dada.js";
import { gapBetween } from "../../src/formats/payload-layout.js";
import { segmentFormat } from "../../src/formats/segment-formats.js";
import { formatInstant } from "../../src/formats/time.js";
import { factsOf, NO_HEADER, pattern, readLayout, sampled } from "../support/segments.js";

const dada = segmentFormat("dada");
const KEYS = { HDR_SIZE: 4096, UTC_START: "2020-01-02-03:04:05", NBIT: 8, NDIM: 2, NPOL: 2, NCHAN: 1, TSAMP: 1000 };

function read(keys, payloadBytes = 400) {
  const lines = Object.entries({ ...KEYS, ...keys }).filter(([, value]) => value !== undefined);
  const header = Buffer.alloc(4096);
  header.write(lines.map(([key, value]) => `${key}\t${value}  # about ${key}\r\n`).join(""));
  return readLayout(readDada, Buffer.concat([header, pattern(payloadBytes)]));
}

const written = (info, facts) => readLayout(readDada, dada.header(factsOf(info, facts)));

describe("reading", () => {
  test("the first sample is OBS_OFFSET after the start", async () => {
    const { info, start, payload } = await read({ NCHAN_PER_STREAM: 9, OBS_OFFSET: 6000, SOURCE: "J0534+2200" });
    expect(info).toMatchObject({
      samples: { type: "ci8", rate: 1000, channels: 2 },
      bytesPerSecond: 4000,
      cutBytes: 4,
    });
    expect(info.meta).toEqual({
      NBIT: 8,
      NDIM: 2,
      NPOL: 2,
      NCHAN: 1,
      TSAMP: 1000,
      NCHAN_PER_STREAM: 9,
      SOURCE: "J0534+2200",
    });
    expect(formatInstant(start)).toBe("2020-01-02T03:04:06.500000000Z");
    expect(payload).toEqual(pattern(400));
  });

  test.each([
    [{ PICOSECONDS: 250_000_000_000 }, "2020-01-02T03:04:05.250000000Z"],
    [{ UTC_START: "unset", MJD_START: 58850.5 }, "2020-01-02T12:00:00.000000000Z"],
    [{ HDR_SIZE: undefined, NBIT: -32 }, "2020-01-02T03:04:05.000000000Z"],
  ])("%o is accepted", async (keys, start) => {
    expect(formatInstant((await read(keys)).start)).toBe(start);
  });

  test("cuts follow RESOLUTION and samples smaller than a byte", async () => {
    expect((await read({ RESOLUTION: 6 })).info.cutBytes).toBe(12);
    expect((await read({ NBIT: 2, NDIM: 1, NPOL: 1 })).info).toMatchObject({ sampleBytes: 0.25, cutBytes: 1 });
  });

  test("a truncated file gives whole samples", async () => {
    const { bytes, warnings } = await read({ FILE_SIZE: 1000 }, 403);
    expect(bytes).toBe(400);
    expect(warnings).toEqual([expect.stringContaining("FILE_SIZE is 1000"), expect.stringContaining("3 bytes")]);
  });

  test.each([
    [{ HDR_SIZE: 1e12 }, /at byte 0: HDR_SIZE is "1000000000000"/],
    [{ HDR_SIZE: 8192 }, /at byte 4496: the file ends inside its header/],
    [{ UTC_START: "noon" }, /at byte 33: UTC_START is "noon"/],
    [{ NBIT: 0 }, /NBIT/],
    [{ TSAMP: -1 }, /TSAMP/],
    [{ NCHAN: 2 ** 24 }, /NCHAN/],
    [{ OBS_OFFSET: 9e15 }, /OBS_OFFSET/],
  ])("%o is refused", (keys, message) => expect(read(keys)).rejects.toThrow(message));

  test("OBS_OFFSET shows a missing file", async () => {
    const [first, next, later] = await Promise.all([0, 400, 1200].map((OBS_OFFSET) => read({ OBS_OFFSET })));
    expect(gapBetween(first, next)).toBeUndefined();
    expect(gapBetween(next, later)).toEqual({
      reason: "missing-samples",
      records: 100,
      bytes: 400,
      start: "2020-01-02T03:04:05.200000000Z",
      end: "2020-01-02T03:04:05.300000000Z",
    });
  });
});

describe("writing", () => {
  const live = sampled({ type: "ci8", rate: 1000, channels: 2 }, { clock: "arrival" });

  test("samples are enough, and the name is psrdada's", async () => {
    const facts = { index: 3, streamByte: 8000, payloadBytes: 400, time: "2026-03-04T05:06:09.123Z" };
    const { fields, start } = await written(live, facts);
    expect(fields).toMatchObject({
      NBIT: 8,
      NDIM: 2,
      NCHAN: 2,
      TSAMP: 1000,
      OBS_OFFSET: 8000,
      FILE_NUMBER: 3,
      FILE_SIZE: 400,
    });
    expect(formatInstant(start)).toBe("2026-03-04T05:06:09.000000000Z");
    expect(dada.defaultName(factsOf(live, facts))).toBe("2026-03-04-05:06:07_0000000000008000.000003.dada");
  });

  test("a split keeps the lines of the original and counts on from its offset", async () => {
    const { info } = await read({ OBS_OFFSET: 4000, FREQ: "320.0000" });
    const skipping = sampled(undefined, { ...info, origin: { ...info.origin, skippedBytes: 2000 } });
    const header = dada.header(factsOf(skipping, { streamByte: 2000, time: "2020-01-02T03:04:07Z" })).toString();
    expect(header).toContain("FREQ\t320.0000  # about FREQ");
    expect(header).toContain("UTC_START\t2020-01-02-03:04:05  #");
    expect(header).toContain("OBS_OFFSET\t8000  # about OBS_OFFSET");
  });

  test("header keys beat meta, which beats the template, which beats the original", async () => {
    const { info } = await read({ A: "origin", B: "origin", C: "origin", D: "origin" });
    const stream = sampled(undefined, { ...info, meta: { ...info.meta, A: "meta", B: "meta" } });
    const header = { template: "A template\nB template\nC template\nD unset\nUTC_START unset\n", keys: { A: "key" } };
    const { fields } = await written(stream, { header, time: info.origin.start });
    expect(fields).toMatchObject({ A: "key", B: "meta", C: "template", D: "origin", UTC_START: KEYS.UTC_START });
  });

  test("a start time of the user's replaces all of the template's", async () => {
    const template = "UTC_START 2001-01-01-00:00:00\nMJD_START 51910\nPICOSECONDS 5000\n";
    const { fields } = await written(live, { header: { template, keys: { UTC_START: "2020-01-02T12:00:00Z" } } });
    expect(fields).toMatchObject({ UTC_START: "2020-01-02-12:00:00", PICOSECONDS: 0 });
    expect(Number(fields.MJD_START)).toBe(58850.5);
  });

  test("values cannot add lines, keys or comments", async () => {
    const meta = { SOURCE: "a\nNBIT 1\\NPOL 9 # é\0", "BAD\nNCHAN": 7 };
    const { fields } = await written({ ...live, meta });
    expect(fields).toMatchObject({ SOURCE: "a%0ANBIT 1%5CNPOL 9 %23 %C3%A9%00", NBIT: 8, NCHAN: 2 });
    expect(dada.refusal(live, { keys: { "A B": 1 } })).toMatch(/cannot be a DADA key/);
  });

  test("the header grows with its text, never with the payload", async () => {
    for (let length = 3800; length < 3900; length++) {
      const info = { ...live, meta: { NOTE: "x".repeat(length) } };
      const [open, sealed] = [0, 2 ** 50].map((payloadBytes) => dada.header(factsOf(info, { payloadBytes })));
      expect(sealed.length).toBe(open.length);
      expect((await readLayout(readDada, sealed)).fields).toMatchObject({ HDR_SIZE: open.length, FILE_SIZE: 2 ** 50 });
    }
    expect(dada.header(factsOf({ ...live, meta: { NOTE: "x".repeat(5000) } })).length).toBe(8192);
  });

  test("what is lacking or cannot be held is named", () => {
    expect(dada.missingKeys(sampled(), NO_HEADER)).toEqual(["header.NBIT", "header.TSAMP"]);
    expect(dada.missingKeys(sampled(), { keys: { BYTES_PER_SECOND: 10 } })).toEqual([]);
    expect(dada.missingKeys(sampled({ type: "ci8" }), NO_HEADER)).toEqual(["samples.rate"]);
    expect(() => dada.header(factsOf(sampled({ type: "cu8", rate: 1 })))).toThrow(/not cu8/);
    expect(dada.refusal(live, { keys: { TSAMP: "fast" } })).toMatch(/TSAMP must be a number/);
    expect(dada.cutBytes(sampled(), { keys: { NBIT: 8, NCHAN: 6, RESOLUTION: 4 } })).toBe(12);
  });
});

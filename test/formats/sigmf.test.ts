import { describe, expect, test } from "vitest";
import { gapBetween } from "../../src/formats/payload-layout.js";
import { segmentFormat } from "../../src/formats/segment-formats.js";
import { sigmfLayout } from "../../src/formats/sigmf/read-sigmf.js";
import { parseMetadata } from "../../src/formats/sigmf/sigmf-metadata.js";
import { formatInstant } from "../../src/formats/time.js";
import { factsOf, NO_HEADER, START, sampled, sigmfChecker } from "../support/segments.js";

const sigmf = segmentFormat("sigmf");
const core = (fields) => Object.fromEntries(Object.entries(fields).map(([key, value]) => [`core:${key}`, value]));

function layoutOf(text, size) {
  const warnings = [];
  const warn = (warning) => warnings.push(warning);
  return { ...sigmfLayout(parseMetadata(Buffer.from(text), warn), size, warn), warnings };
}

function read({ global = {}, captures = [], annotations = [] }, size = 400) {
  const fields = core({ datatype: "ci16_le", sample_rate: 100, version: "1.2.0", ...global });
  return layoutOf(
    JSON.stringify({ global: fields, captures: captures.map(core), annotations: annotations.map(core) }),
    size,
  );
}

const written = (info, facts) =>
  JSON.parse(sigmf.sidecar.content(factsOf(info, { fileName: "a.sigmf-data", ...facts })));

describe("reading", () => {
  test("header and trailing bytes are no samples", () => {
    const captures = [
      { sample_start: 0, header_bytes: 10 },
      { sample_start: 5, header_bytes: 3 },
    ];
    expect(read({ global: { trailing_bytes: 7 }, captures }, 80)).toMatchObject({
      extents: [
        { start: 10, bytes: 20 },
        { start: 33, bytes: 40 },
      ],
      bytes: 60,
      warnings: [],
    });
  });

  test("a jump in the index or the time is a gap, and a retuning is none", () => {
    const captures = [
      { sample_start: 0, global_index: 1000, datetime: START },
      { sample_start: 10, frequency: 1e6 },
      { sample_start: 20, global_index: 1050 },
      { sample_start: 30, global_index: 1060, datetime: "2026-03-04T05:07:00Z" },
    ];
    const { stretches } = read({ captures });
    expect(stretches).toMatchObject([
      { payloadByte: 80, gap: { records: 30, bytes: 120, start: "2026-03-04T05:06:07.200000000Z" } },
      { payloadByte: 120, gap: { records: null, bytes: null, end: "2026-03-04T05:07:00.000000000Z" } },
    ]);
    expect(formatInstant(stretches[0].time)).toBe("2026-03-04T05:06:07.500000000Z");
  });

  test("the index shows a missing file", () => {
    const at = (global_index) => read({ captures: [{ sample_start: 0, global_index }] });
    expect(gapBetween(at(0), at(100))).toBeUndefined();
    expect(gapBetween(at(0), at(300))).toMatchObject({ records: 200, bytes: 800 });
  });

  test.each([500, 0])("with core:offset, a first capture at %i starts the file", (sample_start) => {
    const { start, bytes } = read({ global: { offset: 500 }, captures: [{ sample_start, datetime: START }] });
    expect([formatInstant(start), bytes]).toEqual([START, 400]);
  });

  test("bent files are accepted", () => {
    const { info } = layoutOf('\uFEFF{"global": {"core:datatype": "cu8_le", "core:sample_rate": "2e6"}}', 4);
    expect(info.samples).toEqual({ type: "cu8", rate: 2e6, channels: 1 });
  });

  test("a truncated data file gives whole samples", () => {
    const { bytes, warnings } = read({ captures: [{ sample_start: 0 }, { sample_start: 500 }] }, 403);
    expect(bytes).toBe(400);
    expect(warnings).toEqual([expect.stringContaining("3 bytes"), expect.stringContaining("1 capture")]);
  });

  test.each([
    ['{"é": nope}', /at byte 8: this is not valid JSON/],
    ['{"global": {', /at byte 12: the JSON ends too early/],
    ["[]", /global is missing/],
    ['{"global": {"core:datatype": "c64"}}', /at byte 12: core:datatype is "c64"/],
    ['{"global": {"core:datatype": "ru8", "core:num_channels": 1e12}}', /at byte 36: core:num_channels/],
    ['{"global": {"core:datatype": "ru8", "core:dataset": "../x"}}', /in the same folder/],
    [`${"[".repeat(100)}${"]".repeat(100)}`, /nested/],
  ])("%s is refused", (text, message) => expect(() => layoutOf(text, 4)).toThrow(message));
});

describe("writing", () => {
  const live = sampled({ type: "cf32_le", rate: 100 }, { clock: "arrival" });

  test("a capture follows each gap, counted where its size is known", (context) => {
    const stretches = [
      { segmentByte: 0, streamByte: 800, time: "2026-03-04T05:06:08.003Z" },
      { segmentByte: 80, streamByte: 1600, time: "2026-03-04T05:06:09.004Z" },
      { segmentByte: 160, streamByte: 1680, time: "2026-03-04T05:06:30Z" },
    ];
    const metadata = written({ ...live, meta: { frequency: "1e8" } }, { stretches, payloadBytes: 240 });
    expect(metadata.captures).toEqual([
      core({ sample_start: 0, global_index: 100, datetime: "2026-03-04T05:06:08.000000000Z", frequency: 1e8 }),
      core({ sample_start: 10, global_index: 200, datetime: "2026-03-04T05:06:09.000000000Z", frequency: 1e8 }),
      core({ sample_start: 20, global_index: 210, datetime: "2026-03-04T05:06:30.000000000Z", frequency: 1e8 }),
    ]);
    expect(sigmfChecker(context)(metadata)).toEqual([]);
  });

  test("a split keeps retunings and annotations in their places", () => {
    const { info } = read({
      global: { author: "someone", sha512: "0".repeat(128) },
      captures: [
        { sample_start: 0, global_index: 7000, datetime: START, frequency: 1e6 },
        { sample_start: 60, frequency: 2e6 },
      ],
      annotations: [
        { sample_start: 10, sample_count: 10 },
        { sample_start: 40, sample_count: 15, label: "burst" },
      ],
    });
    const facts = { streamByte: 200, payloadBytes: 200, time: "2026-03-04T05:06:07.5Z" };
    const { global, captures, annotations } = written(sampled(undefined, info), facts);
    expect(captures).toEqual([
      core({ sample_start: 0, global_index: 7050, datetime: "2026-03-04T05:06:07.500000000Z", frequency: 1e6 }),
      core({ sample_start: 10, global_index: 7060, datetime: "2026-03-04T05:06:07.600000000Z", frequency: 2e6 }),
    ]);
    expect(annotations).toEqual([core({ sample_start: 0, sample_count: 5, label: "burst" })]);
    expect([global["core:author"], global["core:sha512"]]).toEqual(["someone", undefined]);
  });

  test("any meta gives valid metadata, and reads back", (context) => {
    const meta = { description: 5, site: 'a"b', "antenna:gain": 3, "core:datatype": "x", frequency: "high" };
    const text = JSON.stringify({ global: core({ hw: "é", description: "old", datatype: "ru8" }) });
    const template = Buffer.from(text).toString("latin1");
    const metadata = written({ ...live, meta }, { header: { template, keys: { author: "key" } }, payloadBytes: 8 });
    expect(sigmfChecker(context)(metadata)).toEqual([]);
    expect(metadata.global).toMatchObject(core({ datatype: "cf32_le", description: "5", hw: "é", author: "key" }));
    expect(metadata.global["core:extensions"].map(({ name }) => name)).toEqual(["takeup", "antenna"]);
    expect(layoutOf(JSON.stringify(metadata), 8).info.meta).toMatchObject({
      site: 'a"b',
      "antenna:gain": 3,
      frequency: "high",
    });
  });

  test("a data file of another name is declared", () => {
    expect(["a.sigmf-data", "a.001"].map(sigmf.sidecar.name)).toEqual(["a.sigmf-meta", "a.001.sigmf-meta"]);
    expect(written(live, { fileName: "a.001" }).global["core:dataset"]).toBe("a.001");
  });

  test("what is lacking or cannot be set is named", () => {
    expect(sigmf.missingKeys(sampled(), NO_HEADER)).toEqual(["samples.type"]);
    expect(sigmf.refusal(live, { keys: { "core:sample_rate": 5 } })).toMatch(/"core:sample_rate" cannot be set/);
    expect(sigmf.refusal(live, { template: "NBIT 8", keys: {} })).toMatch(/must be JSON/);
  });
});

import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { segmentFormat } from "../../src/formats/segment-formats.js";
import { formatInstant } from "../../src/formats/time.js";
import { readWav } from "../../src/formats/wav/read-wav.js";
import { tempDir } from "../support/folders.js";
import { needProgram } from "../support/needs.js";
import { factsOf, NO_HEADER, pattern, readLayout, sampled } from "../support/segments.js";

const wav = segmentFormat("wav");
const u32 = (value) => Buffer.from(new Uint32Array([value]).buffer);
const chunk = (id, body, size = body.length) =>
  Buffer.concat([Buffer.from(id), u32(size), body, Buffer.alloc(body.length % 2)]);
const riff = (...chunks) => chunk("RIFF", Buffer.concat([Buffer.from("WAVE"), ...chunks]));
const read = (data, size = undefined) => readLayout(readWav, data, size);

function fmt({ channels = 2, rate = 8000, bits = 16, align = (channels * bits) / 8 } = {}) {
  return chunk("fmt ", Buffer.from(new Uint16Array([1, channels, rate, 0, rate * align, 0, align, bits]).buffer));
}

describe("reading", () => {
  test("chunks come in any order, with odd sizes", async () => {
    const { payload, info, warnings } = await read(riff(chunk("odd ", pattern(3)), chunk("data", pattern(40)), fmt()));
    expect(payload).toEqual(pattern(40));
    expect(info.samples).toEqual({ type: "ri16_le", rate: 8000, channels: 2 });
    expect(warnings).toEqual([]);
  });

  test("ADPCM is timed by its blocks, not by its nominal byte rate", async () => {
    const fields = new Uint16Array([0x11, 1, 8000, 0, 16_000, 0, 256, 4, 2, 500]);
    const { info } = await read(riff(chunk("fmt ", Buffer.from(fields.buffer)), chunk("data", pattern(512))));
    expect([info.cutBytes, info.bytesPerSecond, info.samples]).toEqual([256, 4096, undefined]);
  });

  test("RIFX is big-endian", async () => {
    const data = Buffer.from(
      "524946580000002857415645666d7420000000100001000100001f4000003e8000020010646174610000000401020304",
      "hex",
    );
    expect(await read(data)).toMatchObject({ bytes: 4, info: { samples: { type: "ri16_be", rate: 8000 } } });
  });

  test.each([
    [0xffffffff, /no true size/],
    [1000, /truncated: its data chunk has 42 of 1000/],
  ])("a data size of %i gives the whole samples that are there", async (size, warning) => {
    const { payload, warnings } = await read(riff(fmt(), chunk("data", pattern(42), size)));
    expect(payload).toEqual(pattern(40));
    expect(warnings[0]).toMatch(warning);
  });

  test("an empty data chunk stays empty, unless the sizes were never written", async () => {
    const empty = riff(fmt(), chunk("data", Buffer.alloc(0)), chunk("note", pattern(8)));
    expect((await read(empty)).bytes).toBe(0);
    const open = wav.header(factsOf(sampled({ type: "ri16_le", rate: 8000 })));
    expect((await read(Buffer.concat([open, pattern(40)]))).payload).toEqual(pattern(40));
  });

  test.each([
    [riff(fmt({ channels: 0 }), chunk("data", pattern(4))), /at byte 22: the number of channels is 0/],
    [riff(fmt({ rate: 0 }), chunk("data", pattern(4))), /at byte 24: the sample rate is 0/],
    [riff(fmt()), /at byte 36: the chunks end without a data chunk/],
    [riff(chunk("LIST", pattern(4), 0xfffffff0), fmt()), /at byte 16: the "LIST" chunk claims/],
  ])("absurd headers (%#)", (data, message) => expect(read(data)).rejects.toThrow(message));
});

describe("writing", () => {
  test.each([
    ["ru8", 1],
    ["ri16_le", 2],
    ["ri32_le", 6],
    ["rf64_le", 1],
    ["cf32_le", 1],
    ["cu8", 2],
  ])("%s in %i channels reads back the same, with its time", async (type, channels) => {
    const info = sampled({ type, rate: 48_000, channels }, { meta: { title: "a\nb", other: 1 } });
    const payload = pattern(3 * info.sampleBytes);
    const facts = factsOf(info, { payloadBytes: payload.length, time: "2026-03-04T23:59:59.5Z" });
    const file = Buffer.concat([wav.header(facts), payload, wav.trailer(facts)]);
    const back = await read(file);
    expect(back).toMatchObject({ payload, warnings: [], info: { samples: info.samples, meta: { title: "a\nb" } } });
    expect(formatInstant(back.start)).toBe("2026-03-04T23:59:59.500000000Z");
    expect(file.readUInt32LE(4)).toBe(file.length - 8);
  });

  test("the header becomes RF64 past 4 GiB, at the same length", async () => {
    const info = sampled({ type: "rf32_le", rate: 48_000 });
    const { length } = wav.header(factsOf(info));
    for (const [payloadBytes, container] of [
      [2 ** 32 - 1000, "RIFF"],
      [2 ** 32 - 4, "RF64"],
      [2 ** 40, "RF64"],
    ]) {
      const header = wav.header(factsOf(info, { payloadBytes }));
      expect(header.length).toBe(length);
      expect(await read(header, length + payloadBytes)).toMatchObject({
        bytes: payloadBytes,
        warnings: [],
        fields: { container },
      });
    }
  });

  test("ffprobe reads a file past 4 GiB", async (context) => {
    needProgram(context, "ffprobe");
    const payloadBytes = 5 * 2 ** 30;
    const header = wav.header(factsOf(sampled({ type: "ri16_le", rate: 48_000, channels: 2 }), { payloadBytes }));
    const path = join(tempDir(), "sparse.wav");
    writeFileSync(path, header);
    truncateSync(path, header.length + payloadBytes);
    const probe = await execa("ffprobe", ["-v", "warning", "-show_entries", "stream=duration_ts", "-of", "csv", path]);
    expect(probe).toMatchObject({ stdout: `stream,${payloadBytes / 4}`, stderr: "" });
  });

  test("24 bits, which SigMF has no name for, survive a split", async () => {
    const { info } = await read(riff(fmt({ bits: 24 }), chunk("data", pattern(12))));
    const stream = sampled(undefined, info);
    expect((await read(wav.header(factsOf(stream)))).fields).toMatchObject({ bits: 24, block_align: 6, rate: 8000 });
    expect(segmentFormat("sigmf").refusal(stream, NO_HEADER)).toMatch(/SigMF has no type for the samples of this wav/);
  });

  test("what is lacking or cannot be held is named", () => {
    expect(wav.missingKeys(sampled({ type: "ri16_le" }), NO_HEADER)).toEqual(["samples.rate"]);
    expect(() => wav.header(factsOf(sampled()))).toThrow(/needs samples.type and samples.rate/);
    for (const type of ["ri8", "ru16_le", "cf32_be"]) {
      expect(() => wav.header(factsOf(sampled({ type, rate: 1 })))).toThrow(`not ${type}`);
    }
    expect(wav.refusal(sampled({ type: "ru8", rate: 0.5 }), NO_HEADER)).toMatch(/whole sample rates/);
    expect(wav.refusal(sampled({ type: "cf32_le", rate: 1e9 }), NO_HEADER)).toMatch(/4 GiB a second/);
    expect(wav.refusal(sampled(), { keys: { colour: 1 } })).toMatch(/not "colour"/);
  });
});

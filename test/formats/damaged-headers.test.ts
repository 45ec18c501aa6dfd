import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readDada } from "../../src/formats/dada/read-dada.js";
import { readFilterbank } from "../../src/formats/filterbank/read-filterbank.js";
import { FormatError } from "../../src/formats/format-error.js";
import { endOf, gapBetween } from "../../src/formats/payload-layout.js";
import { segmentFormat } from "../../src/formats/segment-formats.js";
import { sigmfLayout } from "../../src/formats/sigmf/read-sigmf.js";
import { parseMetadata } from "../../src/formats/sigmf/sigmf-metadata.js";
import { readWav } from "../../src/formats/wav/read-wav.js";
import { PermanentError } from "../../src/system/errors.js";
import { factsOf, pattern, readLayout, START, sampled } from "../support/segments.js";

const PAYLOAD = pattern(96);
const info = sampled({ type: "rf32_le", rate: 1000, channels: 3 }, { meta: { title: "t", source_name: "s" } });
const stretches = [
  { segmentByte: 0, streamByte: 120, time: START },
  { segmentByte: 48, streamByte: 240, time: "2026-03-04T05:06:07.01Z" },
];
const facts = factsOf(info, { payloadBytes: PAYLOAD.length, stretches });

/** Its header is a file of its own, so here the payload is only a size. */
async function readSigmf(file, warn) {
  return sigmfLayout(parseMetadata(await file.read(0, file.size), warn), PAYLOAD.length, warn);
}

describe.each([
  ["dada", readDada],
  ["filterbank", readFilterbank],
  ["wav", readWav],
  ["sigmf", readSigmf],
])("%s", (name, read) => {
  const format = segmentFormat(name);
  const header = format.sidecar?.content(facts) ?? format.header(facts);
  const file = format.sidecar ? header : Buffer.concat([header, PAYLOAD]);
  const orRefused = (data) =>
    readLayout(read, data).catch((error) => {
      if (!(error instanceof FormatError)) throw error;
      expect(error.byte).toBeLessThanOrEqual(data.length);
    });

  test("a cut header is refused, and a cut payload gives whole samples and a warning", async () => {
    const property = fc.asyncProperty(
      fc.oneof(
        fc.nat(file.length - 2),
        fc.nat(95).map((n) => file.length - 2 - n),
      ),
      async (length) => {
        const layout = await orRefused(file.subarray(0, length));
        expect(layout === undefined).toBe(length < header.length);
        if (!layout) return;
        const present = length - header.length;
        expect(layout.payload).toEqual(PAYLOAD.subarray(0, present - (present % 12)));
        // A filterbank without nsamples does not know its length.
        if (name !== "filterbank" || present % 12 > 0) expect(layout.warnings.join()).toMatch(/truncated/);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 200 });
  });

  test("a damaged header is refused with a position, or gives facts that every writer takes or refuses", async () => {
    const used = [...header.keys()].filter((at) => at < 120 || header[at] !== 0);
    const value = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from("0123456789e-.\0\xff", "latin1")));
    const damage = fc.array(fc.tuple(fc.constantFrom(...used), value), { minLength: 1, maxLength: 4 });
    const whole = await readLayout(read, file);
    const property = fc.asyncProperty(damage, async (changes) => {
      const damaged = Buffer.from(file);
      for (const [at, byte] of changes) damaged[at] = byte;
      const layout = await orRefused(damaged);
      if (!layout) return;
      const { cutBytes, bytesPerSecond = 1 } = layout.info;
      expect(Number.isSafeInteger(cutBytes) && cutBytes > 0 && bytesPerSecond > 0 && bytesPerSecond < Infinity).toBe(
        true,
      );
      expect(layout.payload.length).toBe(layout.bytes);
      expect(endOf(layout) ?? 0n).toBeGreaterThanOrEqual(0n);
      expect(gapBetween(whole, layout)?.bytes ?? 1).toBeGreaterThan(0);
      for (const writer of ["dada", "filterbank", "wav", "sigmf"].map(segmentFormat)) {
        const next = factsOf(sampled(undefined, layout.info), { payloadBytes: layout.bytes });
        try {
          writer.header(next);
          writer.sidecar?.content(next);
        } catch (error) {
          if (!(error instanceof PermanentError)) throw error;
        }
      }
    });
    await fc.assert(property, { seed: 5, numRuns: 600 });
  });
});
